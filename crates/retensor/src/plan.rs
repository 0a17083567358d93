//! Checking the options against the job, and working out what is left to choose.

use tensor_core::{Error, Factored, Model, Result};

use crate::recipe::{Recipe, Structure};
use crate::{ModelKind, Options, Rank, SolverKind, Tuning};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Job {
    Complete,
    Recover,
    RecoverLocal,
    Decompose,
}

impl Job {
    fn name(self) -> &'static str {
        match self {
            Self::Complete => "completion",
            Self::Recover => "recovery",
            Self::RecoverLocal => "recovery from local measurements",
            Self::Decompose => "decomposition",
        }
    }

    /// The solvers that fit, the default first.
    fn solvers(self, kind: ModelKind) -> Vec<SolverKind> {
        use SolverKind::*;
        const THRESHOLDING: &[SolverKind] = &[Niht, Tiht, StoTiht, Tsvrg];
        let (own, thresholding): (&[SolverKind], bool) = match (kind, self) {
            (ModelKind::Tucker, Self::Complete | Self::Recover) => (&[Rcg, Rgrad, StoTam], true),
            (ModelKind::Tucker, Self::Decompose) => (&[Hooi, Hosvd], false),
            (ModelKind::Cp, Self::Complete) => (&[Als, CpApr], true),
            (ModelKind::Cp, Self::Recover) => (&[], true),
            (ModelKind::Cp, Self::Decompose) => (&[Als, CpApr], false),
            (ModelKind::Ll1, Self::Complete) => (&[Als], false),
            (ModelKind::Tubal, Self::Complete) => (&[Rcg, Tnn], true),
            (ModelKind::Tubal, Self::Recover) => (&[Rcg], true),
            (ModelKind::Tubal, Self::RecoverLocal) => (&[AltScalePgdMin, AltPgdMin], false),
            (ModelKind::Tubal, Self::Decompose) => (&[Tsvd], false),
            (ModelKind::Ll1, Self::Decompose) => (&[Als, Midas, Mvntf], false),
            (ModelKind::Kriging, Self::Complete) => (&[Kriging], false),
            (ModelKind::Tucker | ModelKind::Cp, Self::RecoverLocal)
            | (ModelKind::Ll1, Self::Recover | Self::RecoverLocal)
            | (ModelKind::Kriging, Self::Recover | Self::RecoverLocal | Self::Decompose)
            | (ModelKind::Auto, _) => (&[], false),
        };
        [own, if thresholding { THRESHOLDING } else { &[] }].concat()
    }
}

pub(crate) struct Plan<'a> {
    pub(crate) job: Job,
    pub(crate) options: &'a Options,
    /// The kinds of model that may be used, the preferred one first.
    pub(crate) kinds: Vec<ModelKind>,
    /// The model and its rank, if the caller has decided them.
    pub(crate) structure: Option<Structure>,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(job: Job, options: &'a Options, shape: &[usize], distributed: bool) -> Result<Self> {
        Error::check_not_empty(shape)?;
        Error::check_non_negative("the tolerance", options.tolerance.unwrap_or(0.0))?;
        Error::check_non_negative("the noise", options.noise.unwrap_or(0.0))?;
        if job != Job::Recover
            && (options.quality.is_some() || options.noise.is_some() || options.prior.is_some())
        {
            return Err(Error::invalid(
                "a quality, a noise or a prior",
                "given",
                format!("{} takes none", job.name()),
            ));
        }
        if let Some(start) = &options.start {
            Error::check_shape("the starting model", &start.shape(), shape)?;
        }
        let mut plan = Self { job, options, kinds: Vec::new(), structure: None };
        plan.kinds = plan.allowed_kinds(shape.len(), distributed)?;
        if let Some(rank) = &options.rank {
            plan.kinds.truncate(1);
            plan.structure = structure(plan.kinds[0], rank, shape.len())?;
        } else if let Some(start) =
            plan.plain_start().filter(|start| !matches!(start, Model::Average(_)) && !plan.kriges())
        {
            plan.structure = Some(Structure::of(start)?);
        } else if options.solver == Some(SolverKind::Tnn) {
            // The nuclear norm finds its own rank.
            plan.structure = Some(Structure::Tubal(1));
        }
        Ok(plan)
    }

    /// The starting model, unless it comes from a search that is to be taken up again.
    pub(crate) fn plain_start(&self) -> Option<&'a Model> {
        self.options.start.as_ref().filter(|_| {
            !self.options.tuning.provisional || self.options.solver.is_some() || self.job == Job::Decompose
        })
    }

    /// Whether anything is left to choose or to check on validation data.
    pub(crate) fn validates(&self) -> bool {
        self.plain_start().is_none() && (self.structure.is_none() || self.options.solver.is_none())
    }

    /// Whether the caller left the form of the model open.
    pub(crate) fn takes_outsiders(&self) -> bool {
        let Options { model, rank, solver, .. } = self.options;
        *model == ModelKind::Auto && rank.is_none() && solver.is_none() && !self.options.is_poisson()
    }

    /// Whether the result, or kriging's start, may be an ensemble.
    pub(crate) fn combines(&self) -> bool {
        self.takes_outsiders() || self.kriges()
    }

    /// Whether the model may be fitted on another scale than the data's. Non-negative factors are meant on the data's own.
    pub(crate) fn prepares(&self) -> bool {
        self.job == Job::Complete && self.combines() && !self.options.non_negative
    }

    pub(crate) fn kriges(&self) -> bool {
        self.kinds.contains(&ModelKind::Kriging)
    }

    fn allowed_kinds(&self, order: usize, distributed: bool) -> Result<Vec<ModelKind>> {
        let Options { model, rank, solver, non_negative, sum_to_one, .. } = self.options;
        let mut kinds: Vec<_> =
            ModelKind::NAMED.iter().copied().filter(|&kind| !self.job.solvers(kind).is_empty()).collect();
        let mut narrow = |keep: &dyn Fn(ModelKind) -> bool, refusal: &dyn Fn(&[ModelKind]) -> Error| {
            let before = std::mem::take(&mut kinds);
            kinds = before.iter().copied().filter(|&kind| keep(kind)).collect();
            if kinds.is_empty() { Err(refusal(&before)) } else { Ok(()) }
        };
        let job = self.job.name();
        if *model != ModelKind::Auto {
            narrow(&|kind| kind == *model, &|fit| {
                Error::invalid("the model", model, format!("{job} takes {}", ModelKind::list(fit)))
            })?;
        }
        if self.options.is_poisson() {
            let can = |kind| {
                self.job.solvers(kind).contains(&SolverKind::CpApr)
                    && solver.is_none_or(|solver| solver == SolverKind::CpApr)
            };
            narrow(&can, &|_| {
                Error::invalid(
                    "the loss",
                    "poisson",
                    "it needs a cp decomposition or completion, and has its own solver",
                )
            })?;
        }
        // Kriging can start from any fill.
        let is_kriging = *model == ModelKind::Kriging || *solver == Some(SolverKind::Kriging);
        if let Some(start) = self.plain_start().filter(|_| !is_kriging) {
            let goes_on = |kind: ModelKind| match start {
                Model::Average(_) => kind != ModelKind::Kriging,
                Model::Field(_) => kind == ModelKind::Kriging,
                single => kind.name() == single.name(),
            };
            narrow(&goes_on, &|fit| {
                Error::invalid(
                    "the starting model",
                    start.name(),
                    format!("this job needs {}", ModelKind::list(fit)),
                )
            })?;
        }
        let takes_order = |kind| match kind {
            ModelKind::Tucker | ModelKind::Kriging | ModelKind::Auto => true,
            ModelKind::Cp => order >= 2,
            ModelKind::Tubal | ModelKind::Ll1 => order == 3,
        };
        narrow(&takes_order, &|_| {
            Error::invalid(
                "the number of modes",
                order,
                "the tubal and ll1 models need three and cp two or more; use tucker",
            )
        })?;
        if let Some(rank) = rank {
            narrow(&|kind| takes_rank(kind, rank), &|fit| {
                Error::invalid("the rank", rank, format!("{} takes {}", fit[0], rank_example(fit[0])))
            })?;
        }
        if let Some(solver) = solver {
            let fitting = |kinds: &[ModelKind]| {
                SolverKind::NAMED
                    .iter()
                    .copied()
                    // The loss asks for that one.
                    .filter(|&solver| solver != SolverKind::CpApr)
                    .filter(|solver| kinds.iter().any(|&kind| self.job.solvers(kind).contains(solver)))
                    .collect::<Vec<_>>()
            };
            narrow(&|kind| self.job.solvers(kind).contains(solver), &|fit| {
                Error::invalid(
                    "the solver",
                    solver,
                    format!(
                        "{job} with the model {} takes {}",
                        ModelKind::list(fit),
                        SolverKind::list(&fitting(fit))
                    ),
                )
            })?;
        }
        if *non_negative {
            let can = |kind| {
                matches!(
                    self.solver_for(kind),
                    SolverKind::Als | SolverKind::CpApr | SolverKind::Midas | SolverKind::Mvntf
                )
            };
            narrow(&can, &|_| {
                Error::invalid(
                    "non-negativity",
                    "asked for",
                    "it needs the cp or ll1 model, fitted by als, midas or mvntf",
                )
            })?;
        }
        if *sum_to_one {
            let can = |kind| {
                kind == ModelKind::Ll1 && self.job == Job::Decompose && *solver != Some(SolverKind::Midas)
            };
            narrow(&can, &|_| {
                Error::invalid("sum-to-one", "asked for", "it needs an ll1 decomposition by als or mvntf")
            })?;
        }
        if distributed {
            use SolverKind::{Als, AltPgdMin, AltScalePgdMin, CpApr, Hooi, Kriging, Rcg, Rgrad};
            let able = [Rcg, Rgrad, Als, CpApr, Hooi, AltScalePgdMin, AltPgdMin, Kriging];
            narrow(&|kind| able.contains(&self.solver_for(kind)), &|fit| {
                Error::invalid(
                    "the solver",
                    self.solver_for(fit[0]),
                    format!("only {} run on measurements split among processes", SolverKind::list(&able)),
                )
            })?;
        }
        if matches!(rank, Some(Rank::Single(_))) && kinds.contains(&ModelKind::Cp) {
            kinds = vec![ModelKind::Cp];
        }
        Ok(kinds)
    }

    fn solver_for(&self, kind: ModelKind) -> SolverKind {
        self.options.solver.unwrap_or_else(|| self.default_solver(kind))
    }

    fn default_solver(&self, kind: ModelKind) -> SolverKind {
        if self.options.is_poisson() {
            return SolverKind::CpApr;
        }
        self.job.solvers(kind).first().copied().unwrap_or(SolverKind::Rcg)
    }

    /// The recipe with the job's default solver, which is what a search uses.
    pub(crate) fn default_recipe(&self, structure: Structure) -> Recipe {
        let Options { seed, non_negative, sum_to_one, .. } = *self.options;
        Recipe {
            solver: self.default_solver(structure.kind()),
            structure,
            tuning: Tuning::default(),
            is_rank_given: self.structure.is_some(),
            seed,
            non_negative,
            sum_to_one,
        }
    }

    /// The recipe with the caller's solver and tuning.
    pub(crate) fn recipe(&self, structure: Structure) -> Recipe {
        let tuning = Tuning { provisional: false, ..self.options.tuning.clone() };
        Recipe { solver: self.solver_for(structure.kind()), tuning, ..self.default_recipe(structure) }
    }

    /// The number of LL1 terms, if the caller gave that alone.
    pub(crate) fn term_count(&self) -> Option<usize> {
        if let Some(Rank::Single(count)) = self.options.rank { Some(count) } else { None }
    }
}

fn takes_rank(kind: ModelKind, rank: &Rank) -> bool {
    match rank {
        _ if kind == ModelKind::Kriging => false,
        Rank::Single(_) => true,
        Rank::List(ranks) => ranks.len() == 1 || matches!(kind, ModelKind::Tucker | ModelKind::Ll1),
        Rank::Terms(..) => kind == ModelKind::Ll1,
    }
}

fn rank_example(kind: ModelKind) -> &'static str {
    match kind {
        ModelKind::Tucker => "one rank for each mode, such as 15,18,20",
        ModelKind::Kriging => "no rank",
        ModelKind::Cp | ModelKind::Tubal | ModelKind::Ll1 | ModelKind::Auto => "a single rank, such as 25",
    }
}

/// `None` for an LL1 model of which only the number of terms is given.
fn structure(kind: ModelKind, rank: &Rank, order: usize) -> Result<Option<Structure>> {
    const MAX_TERMS: usize = 1 << 20;
    let single = match rank {
        Rank::Single(count) | Rank::Terms(count, _) => *count,
        Rank::List(ranks) => ranks.first().copied().unwrap_or(0),
    };
    if kind == ModelKind::Ll1 && !(1..=MAX_TERMS).contains(&single) {
        return Err(Error::invalid(
            "the rank",
            rank,
            format!("its numbers must be between 1 and {MAX_TERMS}"),
        ));
    }
    Ok(match (kind, rank) {
        (ModelKind::Cp, _) => Some(Structure::Cp(single)),
        (ModelKind::Tubal, _) => Some(Structure::Tubal(single)),
        (ModelKind::Ll1, Rank::Single(_)) => None,
        (ModelKind::Ll1, Rank::List(ranks)) => Some(Structure::Ll1(ranks.clone())),
        (_, Rank::Terms(count, rank)) => Some(Structure::Ll1(vec![*rank; *count])),
        (_, Rank::List(ranks)) => Some(Structure::Tucker(ranks.clone())),
        (_, Rank::Single(rank)) => Some(Structure::Tucker(vec![*rank; order])),
    })
}
