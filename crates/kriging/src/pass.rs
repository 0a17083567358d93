//! What one sweep over the tensor does.

use std::fmt;
use std::str::FromStr;

use tensor_core::{Error, Result};

/// How the indices of a mode relate to each other. That decides the basis along it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Neighbours are alike, as in space or time. The basis is the DCT-II.
    Ordered,
    /// Any order would do, as for colours, bands or stations. The basis is the eigenvectors of the
    /// mode's Gram matrix in the current fill. A tile takes at most 256 indices.
    Learned,
    /// The slices are independent draws from one distribution.
    Exchangeable,
    /// Ordered, in a Fourier basis. Over two or more such modes it tells the diagonals apart, as
    /// slanted edges and travelling waves need. A tile takes at most 256 indices.
    Waves,
    /// Ordered, and folded into cycles of this length, such as the hours of a day.
    Seasonal(usize),
    /// It counts the cycles of the next mode, as dates do those of hours. The two form one mode, of the next one's kind.
    Joined,
}

const NAMES: [(Mode, &str); 5] = [
    (Mode::Ordered, "ordered"),
    (Mode::Learned, "learned"),
    (Mode::Exchangeable, "exchangeable"),
    (Mode::Waves, "waves"),
    (Mode::Joined, "joined"),
];

impl fmt::Display for Mode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Seasonal(period) => write!(formatter, "seasonal{period}"),
            named => NAMES
                .iter()
                .filter(|(mode, _)| mode == named)
                .try_for_each(|(_, name)| formatter.write_str(name)),
        }
    }
}

impl FromStr for Mode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let named = NAMES.iter().find(|(_, name)| *name == text).map(|&(mode, _)| mode);
        named.or_else(|| text.strip_prefix("seasonal")?.parse().ok().map(Self::Seasonal)).ok_or_else(|| {
            Error::invalid(
                "a kind of mode",
                text,
                "it must be ordered, learned, exchangeable, waves, joined, or like seasonal24",
            )
        })
    }
}

/// One sweep of tiles over the tensor. Each tile learns its own prior, starting from the current fill.
///
/// | Setting | Default | Purpose |
/// |---|---|---|
/// | [`tiles`](Self::tiles) | The whole tensor | Small tiles follow local detail, and large ones bridge wide gaps |
/// | [`grids`](Self::grids) | 3 | Each costs a sweep. With one more than there are tiled modes, every entry lies well inside some tile. |
/// | [`rounds`](Self::rounds) | 3 | On little data, many rounds overfit |
/// | [`steps`](Self::steps) | 12 | Long gaps and few observed entries need more |
///
/// It converts to and from one word, such as `ordered,ordered,learned/16x16x30/2/3/12`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Pass {
    pub(crate) modes: Vec<Mode>,
    pub(crate) sides: Vec<usize>,
    pub(crate) grids: usize,
    pub(crate) rounds: usize,
    pub(crate) steps: usize,
}

impl Pass {
    /// With the kind of each mode.
    pub fn new(modes: &[Mode]) -> Self {
        Self { modes: modes.to_vec(), sides: Vec::new(), grids: 3, rounds: 3, steps: 12 }
    }

    /// The side of a tile along each mode. One beyond the mode's size takes it whole.
    pub fn tiles(self, sides: &[usize]) -> Self {
        Self { sides: sides.to_vec(), ..self }
    }

    /// The number of grids of tiles, shifted against each other along the diagonal.
    pub fn grids(self, grids: usize) -> Self {
        Self { grids, ..self }
    }

    /// How many times a tile estimates its prior and fills itself.
    pub fn rounds(self, rounds: usize) -> Self {
        Self { rounds, ..self }
    }

    /// The most conjugate-gradient steps of one fill.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps, ..self }
    }

    /// The kind of each mode.
    pub fn modes(&self) -> &[Mode] {
        &self.modes
    }

    /// The sides of a tile. None means the whole tensor.
    pub fn sides(&self) -> &[usize] {
        &self.sides
    }

    pub(crate) fn check(&self, shape: &[usize]) -> Result<()> {
        Error::check_shape("the list of the modes' kinds", &[self.modes.len()], &[shape.len()])?;
        if !self.sides.is_empty() {
            Error::check_shape("the list of a tile's sides", &[self.sides.len()], &[shape.len()])?;
        }
        let refusal = |requirement: &str| Err(Error::invalid("the pass", self, requirement));
        if self.sides.contains(&0)
            || self.rounds == 0
            || self.steps == 0
            || !(1..=MAX_GRIDS).contains(&self.grids)
        {
            return refusal("its sides, rounds and steps must be at least 1, and its grids from 1 to 64");
        }
        if self.modes.last() == Some(&Mode::Joined) {
            return refusal("the last mode has no next one to be joined to");
        }
        let misfits = |(mode, size): (&Mode, &usize)| matches!(mode, Mode::Seasonal(period) if !(1..=*size).contains(period));
        if self.modes.iter().zip(shape).any(misfits) {
            return refusal("a period must be between 1 and its mode's size");
        }
        Ok(())
    }
}

/// More would gain nothing, and their list of tiles could exhaust the memory.
const MAX_GRIDS: usize = 64;

fn joined<T: ToString>(items: &[T], separator: &str) -> String {
    items.iter().map(T::to_string).collect::<Vec<_>>().join(separator)
}

impl fmt::Display for Pass {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { modes, sides, grids, rounds, steps } = self;
        write!(formatter, "{}/{}/{grids}/{rounds}/{steps}", joined(modes, ","), joined(sides, "x"))
    }
}

impl FromStr for Pass {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refusal = || Error::invalid("the pass", text, "it must look like ordered,learned/16x30/2/3/12");
        let number = |word: &str| word.parse::<usize>().map_err(|_| refusal());
        let [modes, sides, grids, rounds, steps] = text.split('/').collect::<Vec<_>>()[..] else {
            return Err(refusal());
        };
        Ok(Self {
            modes: modes.split(',').map(str::parse).collect::<Result<_>>()?,
            sides: sides.split_terminator('x').map(number).collect::<Result<_>>()?,
            grids: number(grids)?,
            rounds: number(rounds)?,
            steps: number(steps)?,
        })
    }
}
