//! Places vectors in the plane. Their principal components give the start; then, in the manner of UMAP, each point
//! is drawn to its nearest neighbours and pushed from random others.

/// Neighbours are found among this many principal components.
const COMPONENTS: usize = 24;
const POWER_ROUNDS: usize = 4;
const NEIGHBOURS: usize = 10;
const EPOCHS: usize = 150;
const PUSHES_PER_PULL: usize = 4;
/// With fewer points there are no clusters to find, and the principal components show distances better.
const FEWEST_TO_CLUSTER: usize = 50;
/// The size of the starting layout, in units of the distance at which neighbours settle.
const START_RADIUS: f32 = 10.0;

/// SplitMix64. A fixed seed gives the same map for the same vectors.
pub struct Random(pub u64);

impl Random {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }
}

/// One place for each vector. All vectors have the same length.
pub fn arrange(vectors: Vec<Vec<f32>>) -> Vec<[f32; 2]> {
    let mut random = Random(1);
    let reduced = principal_components(vectors, &mut random);
    let mut places: Vec<[f32; 2]> = reduced.iter().map(|row| [row[0], row[1]]).collect();
    let radius = places.iter().flatten().fold(f32::MIN_POSITIVE, |radius, at| radius.max(at.abs()));
    places.iter_mut().flatten().for_each(|at| *at = *at / radius * START_RADIUS);
    if places.len() >= FEWEST_TO_CLUSTER {
        settle(&mut places, &neighbours(&reduced), &mut random);
    }
    places
}

/// Eight sums at once, which the compiler can keep in one register.
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest), mut sums) = (a.as_chunks::<8>(), b.as_chunks::<8>(), [0.0; 8]);
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

fn add_scaled(sum: &mut [f32], factor: f32, vector: &[f32]) {
    sum.iter_mut().zip(vector).for_each(|(sum, element)| *sum += factor * element);
}

/// Subspace iteration: random axes, turned towards the directions of most variance.
fn principal_components(mut vectors: Vec<Vec<f32>>, random: &mut Random) -> Vec<[f32; COMPONENTS]> {
    let dims = vectors.first().map_or(0, Vec::len);
    let largest = vectors.iter().flatten().fold(f32::MIN_POSITIVE, |largest, element| largest.max(element.abs()));
    vectors.iter_mut().flatten().for_each(|element| *element /= largest);
    let mut mean = vec![0.0; dims];
    vectors.iter().for_each(|vector| add_scaled(&mut mean, 1.0 / vectors.len() as f32, vector));
    vectors.iter_mut().for_each(|vector| add_scaled(vector, -1.0, &mean));

    let mut noise = || (0..dims).map(|_| random.next() as i64 as f32 / i64::MAX as f32).collect();
    let mut axes: Vec<Vec<f32>> = (0..COMPONENTS.min(dims)).map(|_| noise()).collect();
    for _ in 0..POWER_ROUNDS {
        let mut turned = vec![vec![0.0; dims]; axes.len()];
        for vector in &vectors {
            axes.iter().zip(&mut turned).for_each(|(axis, turned)| add_scaled(turned, dot(axis, vector), vector));
        }
        axes.clear();
        for mut axis in turned {
            let before = dot(&axis, &axis).sqrt();
            for earlier in &axes {
                let overlap = dot(&axis, earlier);
                add_scaled(&mut axis, -overlap, earlier);
            }
            // What is left of an axis that the data does not span is only rounding error.
            let length = dot(&axis, &axis).sqrt();
            if length > before * 1e-4 {
                axes.push(axis.iter().map(|element| element / length).collect());
            }
        }
    }
    vectors.iter().map(|vector| std::array::from_fn(|at| axes.get(at).map_or(0.0, |axis| dot(axis, vector)))).collect()
}

fn neighbours(rows: &[[f32; COMPONENTS]]) -> Vec<[usize; NEIGHBOURS]> {
    let squares: Vec<f32> = rows.iter().map(|row| dot(row, row)).collect();
    let nearest = |(at, row): (usize, &[f32; COMPONENTS])| {
        let others = (0..rows.len()).filter(|&other| other != at);
        let mut others: Vec<(f32, usize)> =
            others.map(|other| (squares[other] - 2.0 * dot(row, &rows[other]), other)).collect();
        others.select_nth_unstable_by(NEIGHBOURS, |a, b| a.0.total_cmp(&b.0));
        std::array::from_fn(|rank| others[rank].1)
    };
    rows.iter().enumerate().map(nearest).collect()
}

fn settle(places: &mut [[f32; 2]], neighbours: &[[usize; NEIGHBOURS]], random: &mut Random) {
    for epoch in 0..EPOCHS {
        let rate = 1.0 - epoch as f32 / EPOCHS as f32;
        let step = |from: [f32; 2], to: [f32; 2], force: fn(f32) -> f32| {
            let offset = [to[0] - from[0], to[1] - from[1]];
            let force = force(offset[0] * offset[0] + offset[1] * offset[1]);
            offset.map(|along| (along * force).clamp(-4.0, 4.0) * rate)
        };
        for (at, near) in neighbours.iter().enumerate() {
            for &neighbour in near {
                let pull = step(places[at], places[neighbour], |square| 1.0 / (1.0 + square));
                add_scaled(&mut places[at], 1.0, &pull);
                add_scaled(&mut places[neighbour], -1.0, &pull);
                for _ in 0..PUSHES_PER_PULL {
                    let other = places[random.next() as usize % places.len()];
                    let push = step(places[at], other, |square| 2.0 / ((0.01 + square) * (1.0 + square)));
                    add_scaled(&mut places[at], -1.0, &push);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clusters_stay_apart() {
        let mut random = Random(7);
        let mut vector =
            |cluster| (0..40).map(|at| f32::from(at == cluster) + (random.next() % 100) as f32 / 500.0).collect();
        let places = arrange((0..240).map(|at| vector(at % 8)).collect());
        for (at, place) in places.iter().enumerate() {
            let distance = |other: &usize| (place[0] - places[*other][0]).hypot(place[1] - places[*other][1]);
            let nearest = (0..240).filter(|&other| other != at).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            assert_eq!(nearest.unwrap() % 8, at % 8);
        }
    }

    #[test]
    fn degenerate_vectors_get_finite_places() {
        for vectors in [vec![], vec![vec![1.0]], vec![vec![0.0; 3]; 60], vec![vec![3e38, 0.0], vec![-3e38, 1.0]]] {
            let count = vectors.len();
            assert_eq!(arrange(vectors).iter().flatten().filter(|at| at.is_finite()).count(), 2 * count);
        }
    }
}
