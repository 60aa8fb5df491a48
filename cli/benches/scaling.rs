//! How the time of an import and of an export grows with ten times the rows, and with ten times the columns.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

const RUNS: usize = 3;
const FORMATS: [&str; 3] = ["csv", "jsonl", "parquet"];

#[derive(Clone, Copy)]
struct Size {
    rows: usize,
    columns: usize,
}

/// A CSV file whose columns are in turn whole numbers, fractions and words.
fn table(size: Size) -> String {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut lines = vec![(0..size.columns).map(|column| format!("c{column}")).collect::<Vec<_>>().join(",")];
    for _ in 0..size.rows {
        let cells = (0..size.columns).map(|column| match column % 3 {
            0 => rng.u16(..1000).to_string(),
            1 => format!("{:.3}", rng.f64()),
            _ => format!("word{}", rng.u16(..)),
        });
        lines.push(cells.collect::<Vec<_>>().join(","));
    }
    lines.join("\n")
}

fn seconds(folder: &Path, line: &str) -> f64 {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nearbox"));
    command.args(line.split(' ')).current_dir(folder).stdout(Stdio::null());
    let start = Instant::now();
    assert!(command.status().expect("the command starts").success(), "{line}");
    start.elapsed().as_secs_f64()
}

/// The best times of the export and then the import, for each format.
fn measure(size: Size) -> Vec<f64> {
    let folder = tempfile::tempdir().expect("a temporary folder can be made");
    let folder = folder.path();
    fs::write(folder.join("table.csv"), table(size)).expect("the table can be written");
    seconds(folder, "import source c table.csv");
    let best =
        |line: &dyn Fn(usize) -> String| (0..RUNS).map(|run| seconds(folder, &line(run))).fold(f64::MAX, f64::min);
    let mut times = Vec::new();
    for format in FORMATS {
        times.push(best(&|_| format!("export source c out.{format}")));
        times.push(best(&|run| format!("import {format}{run} c out.{format}")));
    }
    times
}

fn main() {
    let base = Size { rows: 300, columns: 400 };
    let base_times = measure(base);
    let long_times = measure(Size { rows: 10 * base.rows, ..base });
    let wide_times = measure(Size { columns: 10 * base.columns, ..base });
    println!("| | {} rows of {} columns | Ten times the rows | Ten times the columns |", base.rows, base.columns);
    println!("|---|--:|--:|--:|");
    let names = FORMATS.iter().flat_map(|format| [format!("Export .{format}"), format!("Import .{format}")]);
    for (at, name) in names.enumerate() {
        let time = base_times[at];
        println!("| {name} | {:.0} ms | {:.1} × | {:.1} × |", time * 1e3, long_times[at] / time, wide_times[at] / time);
    }
}
