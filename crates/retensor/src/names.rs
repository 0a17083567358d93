//! Models and solvers by name.

use std::fmt;
use std::str::FromStr;

use tensor_core::{Error, Result};

macro_rules! named {
    ($(#[$doc:meta])* $kind:ident, $what:literal, { $($(#[$about:meta])* $variant:ident = $name:literal,)* }, { $($(#[$more:meta])* $later:ident = $later_name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $kind {
            $($(#[$about])* $variant,)*
            $($(#[$more])* $later,)*
        }

        impl $kind {
            /// The choices for low-rank models, which the three jobs share.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Those, and the ones that only completion or a search has.
            pub const NAMED: &[Self] = &[$(Self::$variant,)* $(Self::$later),*];

            /// The name that the command line uses.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* $(Self::$later => $later_name),* }
            }

            pub(crate) fn list(choices: &[Self]) -> String {
                choices.iter().map(|choice| choice.name()).collect::<Vec<_>>().join(", ")
            }
        }

        impl fmt::Display for $kind {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl FromStr for $kind {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                let found = Self::NAMED.iter().find(|choice| choice.name().eq_ignore_ascii_case(text));
                found.copied().ok_or_else(|| Error::invalid($what, text, format!("it must be one of {}", Self::list(Self::NAMED))))
            }
        }
    };
}

named!(
    /// The kind of model to fit.
    ModelKind, "the model", {
        /// Chosen from the data, or implied by the rank, the solver or the starting model.
        Auto = "auto",
        /// A small core and one factor for each mode.
        Tucker = "tucker",
        /// A sum of rank-one terms.
        Cp = "cp",
        /// A t-product of two thin tensors.
        Tubal = "tubal",
        /// A sum of low-rank maps, each times a spectrum.
        Ll1 = "ll1",
    }, {
        /// Low rank and local detail together, as a dense tensor. For completion only.
        Kriging = "kriging",
    }
);

named!(
    /// An algorithm. Each fits only some jobs and models.
    SolverKind, "the solver", {
        /// Riemannian conjugate gradients.
        Rcg = "rcg",
        /// Riemannian gradient descent.
        Rgrad = "rgrad",
        /// Normalized iterative hard thresholding.
        Niht = "niht",
        /// Tensor iterative hard thresholding.
        Tiht = "tiht",
        /// Stochastic tensor iterative hard thresholding.
        StoTiht = "stotiht",
        /// Tensor stochastic variance-reduced gradient.
        Tsvrg = "tsvrg",
        /// Stochastic Tucker alternating minimization.
        StoTam = "stotam",
        /// The sequentially truncated higher-order SVD.
        Hosvd = "hosvd",
        /// Higher-order orthogonal iteration.
        Hooi = "hooi",
        /// Alternating least squares.
        Als = "als",
        /// Midas-LL1.
        Midas = "midas",
        /// Matrix-vector non-negative tensor factorization.
        Mvntf = "mvntf",
        /// The truncated t-SVD.
        Tsvd = "tsvd",
        /// Tensor nuclear norm minimization.
        Tnn = "tnn",
        /// Alt-PGD-Min.
        AltPgdMin = "alt-pgd-min",
        /// Alt-ScalePGD-Min.
        AltScalePgdMin = "alt-scale-pgd-min",
    }, {
        /// Conjugate gradients under a learned Gaussian prior.
        Kriging = "kriging",
        /// Means, smoothing or linear interpolation. A search may end with it, but it cannot be asked for.
        Interpolation = "interpolation",
        /// That of the caller's own [`Contender`](crate::Contender). It cannot be asked for either.
        External = "external",
        /// Alternating Poisson regression. [`Loss::Poisson`] asks for it.
        CpApr = "cp-apr",
        /// The loop of [`priors::PlugAndPlay`], for real scenes. Recovery chooses it by itself.
        PlugAndPlay = "plug-and-play",
    }
);

named!(
    /// How a model's misses are counted.
    Loss, "the loss", {
        /// Their squares, as for Gaussian noise.
        Squared = "squared",
        /// The deviance of Poisson counts. The model is a non-negative CP one of their rates.
        Poisson = "poisson",
    }, {}
);
