//! MPI. This is the only code that names it.
//!
//! Every exchange opens with a message of fixed length, so a process that has failed can always
//! take part in the next one, whatever the others were about to sum. Short sums ride inside it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use anyhow::Context;
use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};
use tensor_core::{AllReduce, Error, Result};

use super::{Cluster, Peers};

/// Values that fit in the opening message, after its three fields.
const RIDERS: usize = 9;
/// MPI counts in 32 bits.
const MAX_MESSAGE: usize = 1 << 27;

struct World {
    /// MPI ends when this is dropped.
    _universe: Universe,
    failure: OnceLock<String>,
    /// Exchanges and their bytes, for `RETENSOR_TRAFFIC`.
    traffic: [AtomicUsize; 2],
}

pub(super) fn join() -> anyhow::Result<Cluster> {
    let (universe, _) =
        mpi::initialize_with_threading(Threading::Funneled).context("MPI could not be started")?;
    let world = universe.world();
    let (rank, size, machine) = (world.rank() as usize, world.size() as usize, world.split_shared(0));
    let (own, mut all) = (allowed_cores(), vec![0_u64; machine.size() as usize]);
    machine.all_gather_into(&own, &mut all[..]);
    let on_these_cores = all.iter().filter(|&&cores| cores == own).count();
    drop(machine);
    let peers =
        Arc::new(World { _universe: universe, failure: OnceLock::new(), traffic: Default::default() });
    // A lone process needs no peers, but MPI must still be ended in order.
    Ok(Cluster { rank, size, on_these_cores, peers: (size > 1).then_some(peers) })
}

/// A hash of the set of cores that this process may use. Where the system does not say, all processes get the same.
fn allowed_cores() -> u64 {
    let (status, mut hasher) =
        (std::fs::read_to_string("/proc/self/status").unwrap_or_default(), DefaultHasher::new());
    status.lines().find(|line| line.starts_with("Cpus_allowed_list")).hash(&mut hasher);
    hasher.finish()
}

impl World {
    fn all_reduce(&self, values: &mut [f64]) {
        self.traffic[0].fetch_add(1, Ordering::Relaxed);
        self.traffic[1].fetch_add(size_of_val(values), Ordering::Relaxed);
        let (world, own) = (SimpleCommunicator::world(), values.to_vec());
        mpi::request::scope(|scope| {
            let mut request =
                world.immediate_all_reduce_into(scope, &own[..], values, SystemOperation::sum());
            // A blocking wait spins, and starves the other ranks where they outnumber the cores.
            while let Err(pending) = request.test() {
                request = pending;
                std::thread::yield_now();
            }
        });
    }

    /// Returns the job's failure if there is one. `len` is -1 for a process that has finished.
    fn open(&self, failure: Option<String>, len: f64, riders: &mut [f64]) -> Option<&String> {
        if self.failure.get().is_some() {
            return self.failure.get();
        }
        let size = f64::from(SimpleCommunicator::world().size());
        // Lengths are compared through a small remainder, whose square is summed exactly.
        let mark = len % 65_521.0;
        let mut message = [0.0; 3 + RIDERS];
        message[..3].copy_from_slice(&[f64::from(failure.is_some()), mark, mark * mark]);
        message[3..][..riders.len()].copy_from_slice(riders);
        self.all_reduce(&mut message);
        riders.copy_from_slice(&message[3..][..riders.len()]);
        if message[0] > 0.0 {
            return Some(self.failure.get_or_init(|| share_failure(failure)));
        }
        let disagree = size * message[2] != message[1] * message[1];
        disagree.then(|| self.failure.get_or_init(|| "the processes disagree about the problem; check that their files have the same shape and order".to_owned()))
    }
}

/// The message of the first process that failed, on every process.
fn share_failure(own: Option<String>) -> String {
    let world = SimpleCommunicator::world();
    let mut first = 0;
    world.all_reduce_into(
        &if own.is_some() { world.rank() } else { i32::MAX },
        &mut first,
        SystemOperation::min(),
    );
    let mut bytes = own.unwrap_or_default().into_bytes();
    let mut len = bytes.len() as u64;
    world.process_at_rank(first).broadcast_into(&mut len);
    bytes.resize(len as usize, 0);
    world.process_at_rank(first).broadcast_into(&mut bytes[..]);
    format!("rank {first}: {}", String::from_utf8_lossy(&bytes))
}

impl AllReduce for World {
    fn sum(&self, values: &mut [f64]) -> Result<()> {
        let (len, rides) = (values.len(), values.len() <= RIDERS);
        if let Some(failure) = self.open(None, len as f64, if rides { values } else { &mut [] }) {
            return Err(Error::External(failure.clone().into()));
        }
        values.chunks_mut(MAX_MESSAGE).filter(|_| !rides).for_each(|part| self.all_reduce(part));
        Ok(())
    }

    fn rank_and_size(&self) -> Option<(usize, usize)> {
        let world = SimpleCommunicator::world();
        Some((world.rank() as usize, world.size() as usize))
    }
}

impl Peers for World {
    fn conclude(&self, failure: Option<String>) -> Option<String> {
        if std::env::var_os("RETENSOR_TRAFFIC").is_some() && SimpleCommunicator::world().rank() == 0 {
            let [exchanges, bytes] = self.traffic.each_ref().map(|count| count.load(Ordering::Relaxed));
            eprintln!("traffic: {exchanges} all-reduces of {bytes} bytes in all");
        }
        self.open(failure, -1.0, &mut []).cloned()
    }
}
