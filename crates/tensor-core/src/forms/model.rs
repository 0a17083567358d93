//! A factored tensor whose form is chosen at run time.

use ndarray::{Array1, ArrayD, ArrayRef2};

use super::{Cp, Factored, Field, Ll1, Transformed, Tubal, Tucker};
use crate::{Error, Result, memory};

/// Any of the factored forms.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Model {
    /// A Tucker model.
    Tucker(Tucker),
    /// A CP model.
    Cp(Cp),
    /// A model of low tubal rank.
    Tubal(Tubal),
    /// A block-term model.
    Ll1(Ll1),
    /// A weighted average of models.
    Average(Average),
    /// A value for every entry, as kriging gives.
    Field(Field),
    /// A model that was fitted to rescaled data, or that is held at zero or above.
    Transformed(Transformed),
}

/// A weighted sum of models of one shape, none of them an average itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Average {
    members: Vec<(f64, Model)>,
}

impl Average {
    /// From one or more pairs of a weight and a model.
    pub fn new(members: Vec<(f64, Model)>) -> Result<Self> {
        if members.is_empty() || members.iter().any(|(_, member)| matches!(member, Model::Average(_))) {
            return Err(Error::invalid(
                "the list of members",
                "empty or nested",
                "an average needs one or more plain models",
            ));
        }
        members.iter().try_for_each(|(_, member)| {
            Error::check_shape("a member of an average", &member.shape(), &members[0].1.shape())
        })?;
        Ok(Self { members })
    }

    /// Each member with its weight.
    pub fn members(&self) -> &[(f64, Model)] {
        &self.members
    }
}

impl Factored for Average {
    fn shape(&self) -> Vec<usize> {
        self.members[0].1.shape()
    }

    fn to_dense(&self) -> Result<ArrayD<f64>> {
        memory::check_fits(
            "the dense tensor, with room to add to it,",
            &[self.shape().as_slice(), &[2]].concat(),
        )?;
        let mut sum = ArrayD::zeros(self.shape());
        self.members.iter().try_for_each(|(weight, member)| {
            member.to_dense().map(|dense| sum.scaled_add(*weight, &dense))
        })?;
        Ok(sum)
    }

    fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
        self.members.iter().try_fold(Array1::zeros(coordinates.nrows()), |sum, (weight, member)| {
            Ok(sum + *weight * member.values_at(coordinates)?)
        })
    }

    fn scale(&mut self, factor: f64) {
        self.members.iter_mut().for_each(|(_, member)| member.scale(factor));
    }
}

macro_rules! forward_to_forms {
    ($($form:ident $name:literal),*) => {
        impl Model {
            /// The form's name: `tucker`, `cp`, `tubal`, `ll1`, `average`, `transformed`, `kriging` or `dense`.
            pub fn name(&self) -> &'static str {
                match self {
                    Self::Field(field) if field.is_kriged() => "kriging",
                    $(Self::$form(_) => $name),*
                }
            }
        }

        impl Factored for Model {
            fn shape(&self) -> Vec<usize> {
                match self { $(Self::$form(model) => model.shape()),* }
            }

            fn to_dense(&self) -> Result<ArrayD<f64>> {
                match self { $(Self::$form(model) => model.to_dense()),* }
            }

            fn values_at(&self, coordinates: &ArrayRef2<usize>) -> Result<Array1<f64>> {
                match self { $(Self::$form(model) => model.values_at(coordinates)),* }
            }

            fn scale(&mut self, factor: f64) {
                match self { $(Self::$form(model) => model.scale(factor)),* }
            }
        }

        $(impl From<$form> for Model {
            fn from(model: $form) -> Self {
                Self::$form(model)
            }
        }

        impl TryFrom<Model> for $form {
            type Error = Error;

            fn try_from(model: Model) -> Result<Self> {
                match model {
                    Model::$form(model) => Ok(model),
                    other => Err(Error::invalid("the model", other.name(), concat!("one of the kind ", $name, " is needed"))),
                }
            }
        })*
    };
}

forward_to_forms!(Tucker "tucker", Cp "cp", Tubal "tubal", Ll1 "ll1", Average "average", Field "dense", Transformed "transformed");

impl Model {
    /// The Tucker ranks, the CP or tubal rank, or the rank of each LL1 term.
    /// For an average, the ranks of its members one after another. A field has none.
    pub fn ranks(&self) -> Vec<usize> {
        match self {
            Self::Tucker(model) => model.ranks().to_vec(),
            Self::Cp(model) => vec![model.rank()],
            Self::Tubal(model) => vec![model.rank()],
            Self::Ll1(model) => model.term_ranks().to_vec(),
            Self::Average(model) => model.members.iter().flat_map(|(_, member)| member.ranks()).collect(),
            Self::Field(_) => Vec::new(),
            Self::Transformed(model) => model.model().ranks(),
        }
    }

    /// The members of an average with their weights, or else the model itself with weight 1.
    pub fn members(&self) -> Vec<(f64, &Self)> {
        match self {
            Self::Average(average) => {
                average.members.iter().map(|(weight, member)| (*weight, member)).collect()
            }
            _ => vec![(1.0, self)],
        }
    }
}
