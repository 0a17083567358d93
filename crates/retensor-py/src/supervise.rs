//! Running library code without the interpreter lock, while Python still sees signals and progress.

use std::ops::ControlFlow;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use retensor::{Cancel, Options};

use crate::errors::from_library;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// An update's stage, iteration, residual, best error and seconds.
type Update = (String, usize, f64, Option<f64>, f64);

enum Message {
    Update(Update, mpsc::Sender<()>),
    Done,
}

/// A pool for one call. The global one would not survive the `fork` of `multiprocessing`.
fn pool(threads: usize) -> PyResult<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))
}

pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> retensor::Result<T> + Send) -> PyResult<T> {
    let pool = pool(0)?;
    py.detach(|| pool.install(work)).map_err(from_library)
}

/// Runs a job on other threads. This one waits, since only it can take Ctrl-C, and calls `callback`
/// with each update. A true result from that ends the job; an exception ends it and is raised.
pub fn supervised<T: Send>(
    py: Python<'_>,
    threads: usize,
    options: Options,
    callback: Option<&Py<PyAny>>,
    job: impl FnOnce(&Options) -> retensor::Result<T> + Send,
) -> PyResult<T> {
    let (pool, cancel, (sender, receiver)) = (pool(threads)?, Cancel::new(), mpsc::channel());
    let mut options = options.cancel(cancel.clone());
    if callback.is_some() {
        let sender = sender.clone();
        options = options.observer(move |update| {
            let (seen, wait) = mpsc::channel();
            sender
                .send(Message::Update(
                    (
                        update.stage.to_owned(),
                        update.iteration,
                        update.residual,
                        update.best_error,
                        update.seconds,
                    ),
                    seen,
                ))
                .ok();
            wait.recv().ok();
            ControlFlow::Continue(())
        });
    }
    py.detach(move || {
        std::thread::scope(|scope| {
            let worker = scope.spawn(move || (pool.install(|| job(&options)), sender.send(Message::Done)).0);
            let mut raised = None;
            loop {
                let message = match receiver.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(Message::Done) | Err(RecvTimeoutError::Disconnected) => break,
                    Ok(Message::Update(update, seen)) => Some((update, seen)),
                    Err(RecvTimeoutError::Timeout) => None,
                };
                let answer = |py: Python<'_>| match (py.check_signals()?, &message, callback) {
                    ((), Some((update, _)), Some(callback)) => {
                        callback.call1(py, update.clone())?.is_truthy(py)
                    }
                    _ => Ok(false),
                };
                if raised.is_none()
                    && Python::attach(answer).unwrap_or_else(|error| raised.replace(error).is_none())
                {
                    cancel.cancel();
                }
            }
            let result =
                worker.join().map_err(|_| PyRuntimeError::new_err("the solver's thread panicked"))?;
            raised.map_or_else(|| result.map_err(from_library), Err)
        })
    })
}
