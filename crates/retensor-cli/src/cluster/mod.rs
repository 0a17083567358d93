//! The processes of a job: this one alone, or all that `mpirun` started.

#[cfg(feature = "mpi")]
mod world;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use ndarray::Array1;
use retensor::sensing::{Operator, Problem};
use tensor_core::AllReduce;

use crate::summary::warn;

/// What launchers put in the environment: the number of processes, and this one's rank.
const SIZE_VARIABLES: [&str; 2] = ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE"];
const RANK_VARIABLES: [&str; 3] = ["PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK"];
const SLURM_SIZE: &str = "SLURM_STEP_NUM_TASKS";
const OPT_OUT: &str = "pass --no-mpi if the jobs are separate";

fn from_launcher(names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// A communicator that can also end a job on every process at once.
trait Peers: AllReduce {
    /// Tells the others how this process ended, and returns the first failure among them all.
    fn conclude(&self, failure: Option<String>) -> Option<String>;
}

pub struct Cluster {
    rank: usize,
    size: usize,
    /// The processes that may use the same cores as this one. One that is bound to its own is alone there.
    on_these_cores: usize,
    peers: Option<Arc<dyn Peers>>,
}

impl Cluster {
    /// Whether this build has MPI.
    pub const CAN_JOIN: bool = cfg!(feature = "mpi");

    pub fn join() -> Result<Self> {
        let (rank, size) = (from_launcher(&RANK_VARIABLES), from_launcher(&SIZE_VARIABLES));
        let tasks = from_launcher(&[SLURM_SIZE]);
        #[cfg(feature = "mpi")]
        if rank.is_some() {
            let cluster = world::join()?;
            return match size.or(tasks).filter(|&launched| {
                cluster.size == 1 && launched > 1 || size.is_some() && launched != cluster.size
            }) {
                Some(launched) => anyhow::bail!(
                    "the launcher started {launched} processes, but MPI joined {}; use the mpirun of the MPI that retensor was built with, or {OPT_OUT}",
                    cluster.size
                ),
                None => Ok(cluster),
            };
        }
        if size.unwrap_or(1) > 1 || rank.unwrap_or(0) > 0 {
            anyhow::bail!(
                "this retensor was started under mpirun but built without MPI, so each process would do the whole job; build it with `--features mpi`, or {OPT_OUT}"
            );
        }
        if let Some(tasks @ 2..) = tasks {
            warn(format!(
                "srun started {tasks} tasks without MPI, so each does its whole job; to share one job use srun --mpi=pmi2, or {OPT_OUT}"
            ));
        }
        Ok(Self::alone())
    }

    pub fn alone() -> Self {
        Self { rank: 0, size: 1, on_these_cores: 1, peers: None }
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether this process prints and writes.
    pub fn is_leader(&self) -> bool {
        self.rank == 0
    }

    pub fn start_threads(&self, asked: Option<std::num::NonZeroUsize>) -> Result<()> {
        let threads = asked.map_or_else(|| self.default_threads(), |threads| threads.get().min(1024));
        Ok(rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?)
    }

    /// This process's share of the machine's cores. Zero leaves the choice to rayon.
    fn default_threads(&self) -> usize {
        if self.on_these_cores == 1 {
            0
        } else {
            (std::thread::available_parallelism().map_or(1, usize::from) / self.on_these_cores).max(1)
        }
    }

    /// This process's own file, if the name has `{rank}` in it.
    pub fn own_file(&self, path: &Path) -> Option<PathBuf> {
        path.to_str()
            .filter(|name| name.contains("{rank}"))
            .map(|name| name.replace("{rank}", &self.rank.to_string()).into())
    }

    pub fn problem<O: Operator>(&self, operator: O, measurements: Array1<f64>) -> Result<Problem<O>> {
        Ok(match &self.peers {
            Some(peers) => Problem::share(operator, measurements, peers.clone())?,
            None => Problem::new(operator, measurements)?,
        })
    }

    fn sum(&self, values: &mut [f64]) -> Result<()> {
        Ok(self.peers.iter().try_for_each(|peers| peers.sum(values))?)
    }

    pub fn sum_one(&self, value: f64) -> Result<f64> {
        let mut total = [value];
        self.sum(&mut total).and(Ok(total[0]))
    }

    /// Every process's numbers, in the order of their ranks.
    pub fn gather(&self, own: &[usize]) -> Result<Vec<Vec<usize>>> {
        let mut all = vec![0.0; own.len() * self.size];
        all[self.rank * own.len()..].iter_mut().zip(own).for_each(|(slot, &number)| *slot = number as f64);
        self.sum(&mut all)?;
        Ok((0..self.size)
            .map(|rank| all[rank * own.len()..][..own.len()].iter().map(|&number| number as usize).collect())
            .collect())
    }

    /// Whether all the processes were given the same arguments, rather than a job each.
    pub fn has_one_command_line(&self) -> Result<bool> {
        let mut hasher = DefaultHasher::new();
        std::env::args_os().skip(1).for_each(|argument| argument.hash(&mut hasher));
        Ok(self.gather(&[hasher.finish() as u32 as usize])?.windows(2).all(|pair| pair[0] == pair[1]))
    }

    /// Makes one process's failure that of all.
    pub fn conclude(&self, result: Result<()>) -> Result<()> {
        let Some(peers) = &self.peers else { return result };
        peers
            .conclude(result.err().map(|error| format!("{error:#}")))
            .map_or(Ok(()), |message| Err(anyhow::Error::msg(message)))
    }
}
