//! A thread on which the program's callbacks run.

use std::thread::{self, JoinHandle};

use nearbox::ErrorKind;
use nearbox_binding::{Error, Result};

/// Dropping it waits for the thread, which its owner must have told to stop.
pub(crate) struct Worker(Option<JoinHandle<()>>);

impl Worker {
    pub fn start(name: &str, work: impl FnOnce() + Send + 'static) -> Result<Worker> {
        match thread::Builder::new().name(name.to_owned()).spawn(work) {
            Ok(thread) => Ok(Worker(Some(thread))),
            Err(cause) => Err(Error::refused(ErrorKind::Limit, format!("cannot start a thread: {cause}"))),
        }
    }

    pub fn unpark(&self) {
        if let Some(worker) = &self.0 {
            worker.thread().unpark();
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // A callback may free the handle that it runs for.
        if let Some(worker) = self.0.take().filter(|worker| worker.thread().id() != thread::current().id()) {
            let _ = worker.join();
        }
    }
}
