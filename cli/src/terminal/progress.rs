//! Progress bars. They go to standard error if that is a terminal, and clear themselves when dropped.

use std::sync::Mutex;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use nearbox::Progress;

fn styled(bar: ProgressBar, template: &str, action: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style.progress_chars("=> "))
        .with_message(super::printable(action))
        .with_finish(ProgressFinish::AndClear)
}

pub fn bar(action: &str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), "{msg} [{wide_bar}] {human_pos}/{human_len}, {eta} left", action)
}

/// For rows whose number is not known yet.
pub fn counter(action: &str) -> ProgressBar {
    styled(ProgressBar::no_length(), "{spinner} {msg}: {human_pos} rows, {elapsed}", action)
}

/// For work that does not report how far it is.
pub fn spinner(action: &str) -> ProgressBar {
    let spinner = styled(ProgressBar::no_length(), "{spinner} {msg}, {elapsed}", action);
    spinner.enable_steady_tick(Duration::from_millis(120));
    spinner
}

/// An observer for a store, which shows a bar while vectors are linked.
pub fn of_linking() -> impl Fn(Progress<'_>) + Send + Sync {
    let shown = Mutex::new(None);
    move |progress| {
        let Ok(mut shown) = shown.lock() else { return };
        if progress.done >= progress.total {
            *shown = None;
        } else {
            let start = || bar(&format!("Indexing {}", progress.field), progress.total as u64);
            shown.get_or_insert_with(start).set_position(progress.done as u64);
        }
    }
}
