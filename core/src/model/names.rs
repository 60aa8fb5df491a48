//! Finds things by their present or former names, and suggests a near name for a wrong one.

/// An entity or a field.
pub(crate) trait Named {
    fn name(&self) -> &str;
    fn former_names(&self) -> &[String];
    fn is_dropped(&self) -> bool;
    fn set_names(&mut self, name: &str, former_names: Vec<String>);

    /// Takes a new name and remembers the old one.
    fn rename(&mut self, name: &str) {
        let kept = self.former_names().iter().filter(|former| *former != name).cloned();
        self.set_names(name, kept.chain([self.name().to_owned()]).collect());
    }

    /// Adds to the former names.
    fn remember_names(&mut self, names: &[String]) {
        let name = self.name().to_owned();
        let known = self.former_names();
        let new = names.iter().filter(|new| **new != name && !known.contains(new));
        self.set_names(&name, known.iter().chain(new).cloned().collect());
    }
}

/// The position of the live item that has this name now.
pub(crate) fn position_of_current<T: Named>(items: &[T], name: &str) -> Option<usize> {
    items.iter().position(|item| item.name() == name && !item.is_dropped())
}

/// The position of the live item that has this name, or else had it: an older model still uses the old name.
pub(crate) fn position_of<T: Named>(items: &[T], name: &str) -> Option<usize> {
    position_of_current(items, name).or_else(|| {
        items.iter().position(|item| !item.is_dropped() && item.former_names().iter().any(|former| former == name))
    })
}

/// The end of a message about the unknown name `wrong`: the nearest name, or a list of them.
pub(crate) fn advice<T: Named>(items: &[T], wrong: &str) -> String {
    let names: Vec<&str> = items.iter().filter(|item| !item.is_dropped()).map(Named::name).collect();
    advice_among(&names, wrong)
}

pub(crate) fn advice_among(names: &[&str], wrong: &str) -> String {
    const LISTED: usize = 20;
    let nearest = names.iter().map(|name| (edit_distance(name, wrong), name)).min_by_key(|(distance, _)| *distance);
    match nearest {
        None => "there are none".to_owned(),
        Some((distance, name)) if distance <= 1 + name.len() / 4 => format!("did you mean `{name}`?"),
        _ if names.len() > LISTED => format!("the choices are {}, ...", names[..LISTED].join(", ")),
        _ => format!("the choices are {}", names.join(", ")),
    }
}

/// Levenshtein distance over the first characters, ignoring ASCII case.
fn edit_distance(a: &str, b: &str) -> usize {
    const COMPARED: usize = 64;
    let b: Vec<char> = b.chars().take(COMPARED).collect();
    let mut costs: Vec<usize> = (0..=b.len()).collect();
    for from in a.chars().take(COMPARED) {
        let mut diagonal = costs[0];
        costs[0] += 1;
        for (at, to) in b.iter().enumerate() {
            let replaced = diagonal + usize::from(!from.eq_ignore_ascii_case(to));
            diagonal = costs[at + 1];
            costs[at + 1] = replaced.min(diagonal + 1).min(costs[at] + 1);
        }
    }
    costs[b.len()]
}
