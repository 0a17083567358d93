//! Whole solves, start included: `cargo bench --bench workloads`.
#![allow(missing_docs, reason = "criterion's macros define public functions")]

use benches::sampled_tucker;
use criterion::{BenchmarkId, Criterion, SamplingMode, criterion_group, criterion_main};
use retensor::sensing::{Entries, Operator, Problem};
use retensor::{Options, StopReason, complete};
use tensor_core::random;

fn completion(criterion: &mut Criterion) {
    let tucker = |ranks: [usize; 3], count| {
        (
            sampled_tucker(&random::tucker(&[200; 3], &ranks, 0).unwrap(), count).unwrap(),
            Options::new().rank(ranks).tolerance(5e-7),
        )
    };
    let entries = Entries::random(&[200; 3], 2_400_000, 0).unwrap();
    let values = entries.apply_cp(&random::cp(&[200; 3], 25, 0).unwrap()).unwrap();
    let cp = (Problem::new(entries, values).unwrap(), Options::new().rank(25).tolerance(5e-6));

    let mut group = criterion.benchmark_group("complete");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for (name, (problem, options)) in [
        ("tucker-30", tucker([15, 18, 20], 2_400_000)),
        ("tucker-2", tucker([10; 3], 160_000)),
        ("cp-30", cp),
    ] {
        for threads in [1, 2] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            group.bench_function(BenchmarkId::new(name, format!("{threads} threads")), |bencher| {
                bencher.iter(|| {
                    assert_eq!(
                        pool.install(|| complete(&problem, &options)).unwrap().stop_reason,
                        StopReason::Converged
                    )
                });
            });
        }
    }
}

criterion_group!(benches, completion);
criterion_main!(benches);
