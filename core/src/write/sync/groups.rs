//! Splits objects into the smallest groups that can each be a transaction: the strongly connected components of their
//! references.

/// The groups, each after those that it refers to. `targets` has, for each object, the places of those that it refers to.
///
/// This is the path-based algorithm, with a stack of its own, because a chain of references can be of any length.
pub(super) fn in_order(targets: &[Vec<usize>]) -> Vec<Vec<usize>> {
    const UNSEEN: usize = usize::MAX;
    const GROUPED: usize = usize::MAX - 1;
    let mut groups = Vec::new();
    // For an object that has been seen and has no group yet, its place in `ungrouped`.
    let mut places = vec![UNSEEN; targets.len()];
    let mut ungrouped = Vec::new();
    // The places in `ungrouped` at which a group may begin.
    let mut boundaries = Vec::new();
    let mut path: Vec<(usize, std::slice::Iter<'_, usize>)> = Vec::new();
    for root in 0..targets.len() {
        let mut next = Some(root).filter(|&root| places[root] == UNSEEN);
        loop {
            if let Some(object) = next.take() {
                places[object] = ungrouped.len();
                boundaries.push(ungrouped.len());
                ungrouped.push(object);
                path.push((object, targets[object].iter()));
            }
            let Some((object, rest)) = path.last_mut() else { break };
            match rest.next() {
                Some(&target) if places[target] == UNSEEN => next = Some(target),
                Some(&target) => while boundaries.pop_if(|boundary| *boundary > places[target]).is_some() {},
                None => {
                    if let Some(start) = boundaries.pop_if(|boundary| *boundary == places[*object]) {
                        let group = ungrouped.split_off(start);
                        group.iter().for_each(|&member| places[member] = GROUPED);
                        groups.push(group);
                    }
                    path.pop();
                }
            }
        }
    }
    groups
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_circle_is_one_group_and_targets_come_first() {
        let targets = [vec![1], vec![2, 4], vec![1, 3], vec![], vec![4, 3], vec![0]];
        assert_eq!(super::in_order(&targets), [vec![3], vec![4], vec![1, 2], vec![0], vec![5]]);
    }
}
