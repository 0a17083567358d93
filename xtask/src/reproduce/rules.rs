//! The rules that turn trials into a verdict. Two methods' trials are paired: they share the tensor and the operator.

use std::iter::zip;

use super::verdict::{Interval, Verdict, student};

/// A verdict, and the figures that it rests on.
pub struct Judged {
    pub verdict: Verdict,
    pub figures: String,
}

impl Judged {
    fn new(verdict: Verdict, figures: String) -> Self {
        Self { verdict, figures }
    }

    /// A claim about several cases.
    pub fn in_all(cases: impl IntoIterator<Item = Self>) -> Self {
        let (verdicts, figures): (Vec<_>, Vec<_>) =
            cases.into_iter().map(|case| (case.verdict, case.figures)).unzip();
        let [held, unclear, failed] = [Verdict::Holds, Verdict::NoClearDifference, Verdict::DoesNotHold]
            .map(|kind| verdicts.iter().filter(|&&verdict| verdict == kind).count());
        let figures = format!(
            "of {} cases, {held} true, {unclear} unclear, {failed} false: {}",
            verdicts.len(),
            figures.join("; ")
        );
        Self::new(Verdict::of_all(&verdicts), figures)
    }
}

/// `own` is higher than `rival` by more than `margin`, which may be negative.
pub fn higher(own: &[f64], rival: &[f64], margin: f64) -> Judged {
    let lead = Interval::of_mean(zip(own, rival).map(|(own, rival)| own - rival));
    Judged::new(lead.above(margin), lead.to_string())
}

/// `own` is less than `rival` by more than this factor, in the geometric mean.
pub fn less_by(factor: f64, own: &[f64], rival: &[f64]) -> Judged {
    let ratio = Interval::of_mean(zip(own, rival).map(|(own, rival)| (rival / own).ln())).map(f64::exp);
    Judged::new(ratio.above(factor), format!("{ratio} times"))
}

/// `other` is within a fifth of `reference`.
pub fn about_equal(reference: &[f64], other: &[f64]) -> Judged {
    let change = Interval::of_mean(
        zip(reference, other).map(|(reference, other)| (other - reference) / reference.abs()),
    );
    Judged::new(change.between(-0.2, 0.2), format!("a relative change of {change}"))
}

/// The errors lie between these, in the geometric mean.
pub fn errors_between(least: f64, most: f64, errors: &[f64]) -> Judged {
    let exponent = Interval::of_mean(errors.iter().map(|error| error.log10()));
    Judged::new(exponent.between(least.log10(), most.log10()), format!("log₁₀ of the error is {exponent}"))
}

/// `own` is lower than `rival` at first, and higher in the end. Each is its trials early and late.
pub fn overtakes(own: [&[f64]; 2], rival: [&[f64]; 2]) -> Judged {
    let (behind, ahead) = (higher(rival[0], own[0], 0.0), higher(own[1], rival[1], 0.0));
    let figures = format!("behind by {} at first, and ahead by {} in the end", behind.figures, ahead.figures);
    Judged::new(Verdict::of_all(&[behind.verdict, ahead.verdict]), figures)
}

/// One run's error against its iterations or its seconds.
pub type Curve = Vec<(f64, f64)>;

/// The error at a time, on a line between the logarithms of its neighbours. A run that has ended keeps its last.
pub fn error_at(curve: &Curve, time: f64) -> f64 {
    let next = curve.partition_point(|point| point.0 <= time);
    match (next.checked_sub(1).map(|last| curve[last]), curve.get(next)) {
        (Some(last), Some(next)) => last.1 * (next.1 / last.1).powf((time - last.0) / (next.0 - last.0)),
        (Some(last), None) => last.1,
        (None, first) => first.map_or(f64::NAN, |first| first.1),
    }
}

/// `own` has more correct digits than `rival` when the first of the two reaches `target`, or else when the
/// shorter run ends.
pub fn converges_sooner(target: f64, own: &[Curve], rival: &[Curve]) -> Judged {
    let finish = |curve: &Curve| {
        curve.iter().find(|point| point.1 <= target).or(curve.last()).map_or(0.0, |point| point.0)
    };
    let digits = |(own, rival): (&Curve, &Curve)| {
        let time = finish(own).min(finish(rival));
        // A run that blows up is no worse than one that gains nothing.
        let [own, rival] = [own, rival].map(|curve| -error_at(curve, time).min(1.0).log10());
        (own, rival)
    };
    let (own, rival): (Vec<_>, Vec<_>) = zip(own, rival).map(digits).unzip();
    more_digits(&own, &rival)
}

/// `own` has more correct digits than `rival`. A twentieth of a digit either way is a tie, however steady.
pub fn more_digits(own: &[f64], rival: &[f64]) -> Judged {
    const TIE: f64 = 0.05;
    let [ahead, not_behind] = [TIE, -TIE].map(|margin| higher(own, rival, margin));
    match (ahead.verdict, not_behind.verdict) {
        (Verdict::Holds, _) | (_, Verdict::DoesNotHold) => ahead,
        _ => Judged { verdict: Verdict::NoClearDifference, ..ahead },
    }
}

/// The exponent p in `y = a + b xᵖ` is below `limit`.
///
/// Without a, a constant part of y would pass for slow growth. The fit is by relative errors, and the
/// interval is the profile likelihood's.
pub fn exponent_below(limit: f64, points: &[(f64, f64)]) -> Judged {
    if points.iter().any(|point| !point.1.is_finite()) {
        return Judged::new(Verdict::DoesNotHold, "some trials were never recovered".to_owned());
    }
    let squares = |exponent: f64| {
        let [ones, powers] = [0.0, exponent].map(|exponent| {
            points.iter().map(|(x, y)| x.powf(exponent) / y).collect::<ndarray::Array1<f64>>()
        });
        let rest = &powers - &ones * (powers.dot(&ones) / ones.dot(&ones));
        points.len() as f64 - ones.sum().powi(2) / ones.dot(&ones) - rest.sum().powi(2) / rest.dot(&rest)
    };
    let profile: Vec<(f64, f64)> =
        (1..=500).map(|step| f64::from(step) / 100.0).map(|p| (p, squares(p))).collect();
    let best = profile.iter().copied().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
    let freedom = points.len().saturating_sub(3);
    let allowed = best.1.max(1e-12) * (1.0 + student(freedom).powi(2) / freedom as f64);
    let mut plausible = profile.iter().filter(|point| point.1 <= allowed).map(|point| point.0);
    let low = plausible.next().unwrap_or(best.0);
    let exponent = Interval { estimate: best.0, low, high: plausible.next_back().unwrap_or(low) };
    Judged::new(exponent.below(limit), format!("the exponent is {exponent}"))
}

#[cfg(test)]
mod tests {
    use tensor_core::random::Stream;

    use super::super::rgrad::{FOURIER_LIMIT, GAUSSIAN_LIMIT, fourier_law};
    use super::Verdict::*;
    use super::*;

    /// Five trials within about 3% of this.
    fn near(centre: f64) -> Vec<f64> {
        Stream::new(centre.to_bits(), "test").gaussian(5).mapv(|noise| centre * (1.0 + 0.03 * noise)).to_vec()
    }

    #[test]
    fn higher_fails_for_the_lower_and_is_unclear_within_the_spread() {
        let verdict = |own, margin| higher(&near(own), &near(30.0), margin).verdict;
        assert_eq!([35.0, 30.1, 25.0].map(|own| verdict(own, 0.0)), [Holds, NoClearDifference, DoesNotHold]);
        assert_eq!([verdict(35.0, 10.0), verdict(25.0, -10.0)], [DoesNotHold, Holds]);
    }

    #[test]
    fn a_steady_lead_of_a_hundredth_of_a_digit_is_a_tie() {
        let verdict = |own| more_digits(&[own; 5], &[3.0; 5]).verdict;
        assert_eq!(
            [3.5, 3.01, 2.99, 2.5].map(verdict),
            [Holds, NoClearDifference, NoClearDifference, DoesNotHold]
        );
    }

    #[test]
    fn a_little_sooner_is_not_much_sooner() {
        let verdict = |own| less_by(2.0, &near(own), &near(86.0)).verdict;
        assert_eq!([20.0, 43.0, 79.0].map(verdict), [Holds, NoClearDifference, DoesNotHold]);
        assert_eq!(less_by(1.0, &near(120.0), &near(86.0)).verdict, DoesNotHold);
    }

    #[test]
    fn a_halved_or_doubled_rate_is_not_equal() {
        let verdict = |other| about_equal(&near(3.0), &near(other)).verdict;
        assert_eq!([3.01, 3.6, 1.5, 6.0].map(verdict), [Holds, NoClearDifference, DoesNotHold, DoesNotHold]);
    }

    #[test]
    fn a_run_that_recovers_has_not_failed_and_one_that_stalls_has_not_reached_the_floor() {
        let floor = |error| errors_between(0.0, 1e-12, &near(error)).verdict;
        let fails = |error| errors_between(0.1, f64::INFINITY, &near(error)).verdict;
        assert_eq!(
            [floor(1e-14), floor(1e-6), fails(0.9), fails(1e-6)],
            [Holds, DoesNotHold, Holds, DoesNotHold]
        );
    }

    #[test]
    fn staying_behind_or_leading_throughout_is_not_overtaking() {
        let verdict =
            |(early, late)| overtakes([&near(early), &near(late)], [&near(25.0), &near(27.0)]).verdict;
        assert_eq!(
            [(20.0, 33.0), (20.0, 22.0), (30.0, 33.0)].map(verdict),
            [Holds, DoesNotHold, DoesNotHold]
        );
    }

    #[test]
    fn a_slower_or_diverging_run_does_not_converge_sooner() {
        let runs = |rate: f64, spacing: f64| -> Vec<Curve> {
            let run = |rate: f64| {
                (0..100).map(f64::from).map(|at| (at * spacing, 10_f64.powf(-rate * at))).collect()
            };
            near(rate).into_iter().map(run).collect()
        };
        let verdict = |(rate, spacing)| converges_sooner(1e-6, &runs(rate, spacing), &runs(0.1, 1.0)).verdict;
        assert_eq!([(0.2, 1.0), (0.05, 0.25), (0.2, 2.0)].map(verdict), [Holds, Holds, NoClearDifference]);
        assert_eq!([(0.05, 1.0), (0.2, 4.0), (-0.1, 1.0)].map(verdict), [DoesNotHold; 3]);
    }

    #[test]
    fn faster_growth_fails_however_large_its_constant_part() {
        let verdict = |limit, sizes: [f64; 6], law: fn(f64) -> f64, onset: &dyn Fn(f64) -> f64| {
            // As many trials as the experiments have.
            let noises = Stream::new(0, "test").gaussian((6, 20));
            let points = noises
                .indexed_iter()
                .map(|((size, _), noise)| (law(sizes[size]), onset(sizes[size]) * (1.0 + 0.03 * noise)));
            exponent_below(limit, &points.collect::<Vec<_>>()).verdict
        };
        let gaussian = |onset: &dyn Fn(f64) -> f64| {
            verdict(GAUSSIAN_LIMIT, [8.0, 10.0, 13.0, 17.0, 22.0, 28.0], |n| n, onset)
        };
        assert_eq!(gaussian(&|n| 100.0 + 50.0 * n), Holds);
        assert_eq!(gaussian(&|n| n * n), DoesNotHold);
        assert_eq!(gaussian(&|n| 100.0 + 10.0 * n.powf(1.5)), DoesNotHold);
        // Its slope on log–log axes is below 1.
        assert_eq!(gaussian(&|n| 400.0 + n * n), DoesNotHold);
        assert_eq!(gaussian(&|n| if n < 20.0 { n } else { f64::INFINITY }), DoesNotHold);
        let fourier = |onset: &dyn Fn(f64) -> f64| {
            verdict(FOURIER_LIMIT, [12.0, 17.0, 24.0, 34.0, 48.0, 64.0], fourier_law, onset)
        };
        assert_eq!([fourier(&|n| 200.0 + 20.0 * n), fourier(&|n| 200.0 + n * n)], [Holds, DoesNotHold]);
    }
}
