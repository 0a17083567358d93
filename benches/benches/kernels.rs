//! The hot kernels, each with its share of the machine's limit: `cargo bench --bench kernels`.
//!
//! A kernel's limit is the longer of two times: its multiply-adds at the rate of a large matrix
//! product, and its bytes at the memory bandwidth. Both rates are measured in the same run. All of
//! it is on one thread, and padding does not count as work.

use std::hint::black_box;
use std::time::{Duration, Instant};

use benches::sampled_tucker;
use criterion::Criterion;
use retensor::btd_solvers::Midas;
use retensor::kriging::{Layout, ModeMatrix};
use retensor::priors::{Groups, Prior, Scene};
use retensor::sensing::{Operator, Problem, Slicewise};
use retensor::solver_core::Solver;
use retensor::tubal_solvers::AltPgdMin;
use tensor_core::random::{self, Stream};
use tensor_core::{Factored, linalg, mode_dot, mode_inner, mttkrp};

struct Bench {
    criterion: Criterion,
    /// Multiply-adds and bytes in a second.
    limits: (f64, f64),
    rows: Vec<String>,
}

impl Bench {
    /// The best time seen for one call, or infinity if the benchmark was filtered out.
    fn time<T>(&mut self, name: &str, mut work: impl FnMut() -> T) -> f64 {
        let mut best = f64::INFINITY;
        self.criterion.bench_function(name, |bencher| {
            bencher.iter_custom(|calls| {
                let began = Instant::now();
                (0..calls).for_each(|_| drop(black_box(work())));
                best = best.min(began.elapsed().as_secs_f64() / calls as f64);
                began.elapsed()
            });
        });
        best
    }

    fn kernel<T>(&mut self, name: &str, multiply_adds: usize, bytes: usize, work: impl FnMut() -> T) {
        let seconds = self.time(name, work);
        self.row(name, multiply_adds, bytes, seconds);
    }

    fn row(&mut self, name: &str, multiply_adds: usize, bytes: usize, seconds: f64) {
        let (compute, memory) = (multiply_adds as f64 / self.limits.0, bytes as f64 / self.limits.1);
        if seconds.is_finite() && compute.is_finite() {
            let bound = if compute > memory { "products" } else { "memory" };
            self.rows.push(format!(
                "| {name} | {:.3} | {bound} | {:.0}% |",
                1e3 * seconds,
                100.0 * compute.max(memory) / seconds
            ));
        }
    }
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    let criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    let (mut bench, mut stream) =
        (Bench { criterion, limits: (0.0, 0.0), rows: Vec::new() }, Stream::new(0, "benchmarks"));
    let (square, large) = (stream.gaussian((1000, 1000)), stream.uniform(40_000_000));
    let product = bench.time("limit: matrix product", || linalg::matmul(&square, &square));
    bench.limits =
        (1e9 / product, 8.0 * large.len() as f64 / bench.time("limit: memory", || linalg::norm(&large)));

    sampled(&mut bench);
    dense(&mut bench, &mut stream);
    solvers(&mut bench, &mut stream);
    tiles(&mut bench, &mut stream);
    groups(&mut bench, &mut stream);
    println!(
        "\n{}, one thread: {:.1} G multiply-adds/s, {:.1} GB/s\n",
        linalg::BACKEND,
        bench.limits.0 / 1e9,
        bench.limits.1 / 1e9
    );
    println!("| Kernel | ms | Bound by | Share of the limit |\n|---|---|---|---|\n{}", bench.rows.join("\n"));
}

fn sampled(bench: &mut Bench) {
    let (model, count) = (random::tucker(&[200; 3], &[15, 18, 20], 0).unwrap(), 2_400_000);
    let (problem, evaluation) = (sampled_tucker(&model, count).unwrap(), count * 20 + 200 * 200 * 18 * 20);
    bench.kernel("evaluating at sampled entries", evaluation, 12 * count, || {
        problem.operator().apply_tucker(&model)
    });
    bench.kernel("contracting at sampled entries", 3 * evaluation, 12 * count, || {
        problem.misfit_tucker(&model)
    });
}

fn dense(bench: &mut Bench, stream: &mut Stream) {
    let (tensor, factors) = (stream.gaussian((200, 200, 200)), [(); 3].map(|()| stream.gaussian((200, 20))));
    let (entries, bytes) = (tensor.len(), 8 * tensor.len());
    for mode in 0..3 {
        bench.kernel(&format!("mode product, mode {mode}"), 20 * entries, bytes + bytes / 10, || {
            mode_dot(&tensor, &factors[mode].t(), mode)
        });
        bench
            .kernel(&format!("MTTKRP, mode {mode}"), 20 * entries, bytes, || mttkrp(&tensor, &factors, mode));
        bench.kernel(&format!("Gram matrix, mode {mode}"), 100 * entries, bytes, || {
            mode_inner(&tensor, &tensor, mode)
        });
    }
    for width in [28, 104] {
        let rows = stream.gaussian((2000, width));
        bench.kernel(&format!("Gram matrix of rows of {width}"), rows.len() * width / 2, 0, || {
            linalg::gram(&rows)
        });
    }
}

fn solvers(bench: &mut Bench, stream: &mut Stream) {
    let truth = random::tubal([20, 400, 20], 4, 2.0, 0).unwrap().to_dense().unwrap();
    let (problem, solver) = (
        Problem::measure(Slicewise::gaussian([20, 400, 20], 100, 0).unwrap(), &truth).unwrap(),
        AltPgdMin::scaled(4).step(0.8),
    );
    let (mut run, operator) = (solver.start(&problem).unwrap(), 100 * truth.len());
    // The design matrices, their Gram matrices, the Cholesky factors, and the back-projection.
    let multiply_adds = operator * 2 * 4 + 400 * (100 * 80 * 80 / 2 + 80 * 80 * 80 / 6) + operator;
    bench.kernel("slice-wise least squares", multiply_adds, 8 * operator, || run.step());

    let (cube, midas) = (stream.uniform((80, 84, 204)), Midas::new(&[12; 3]));
    let mut run = midas.start(&cube).unwrap();
    // An epoch reads the tensor once in fibres and once for the residual. 45% of the fibres' entries are in
    // modes with 36 columns, and for those SAGA reads and writes 1.5 values of its table for each.
    let (wide, entries) = (cube.len() * 164 / 368, cube.len());
    bench.kernel(
        "an epoch of Midas-LL1",
        2 * (36 * wide + 3 * (entries - wide)) + 3 * entries,
        8 * (2 * entries + 3 * wide),
        || run.step(),
    );
}

fn tiles(bench: &mut Bench, stream: &mut Stream) {
    for sides in [[16, 16, 16], [3, 64, 64], [16, 30, 16]] {
        let layout = Layout::new(&sides);
        let (mut tile, mut scratch) = (layout.buffer(), layout.scratch());
        tile.iter_mut()
            .zip(stream.gaussian(sides.iter().product::<usize>()))
            .for_each(|(value, draw)| *value = draw as f32);
        // Orthogonal matrices keep the values in range, however often they are applied.
        let matrices = [0, 1, 2].map(|axis| {
            let (basis, _) = linalg::qr(&stream.gaussian((sides[axis], sides[axis]))).unwrap();
            ModeMatrix::new(&layout, axis, |row, column| basis[(row, column)])
        });
        // A vector holds twice as many values in single precision, so each multiply-add counts as half.
        let multiply_adds = tile.len() * sides.iter().sum::<usize>() / 2;
        bench.kernel(&format!("kriging's transform of a tile of {sides:?}"), multiply_adds, 0, || {
            matrices.iter().for_each(|matrix| matrix.apply(&mut tile, &mut scratch))
        });
    }
}

/// Whole passes of the denoiser's settings over a picture and a video, with their copying and averaging.
fn groups(bench: &mut Bench, stream: &mut Stream) {
    // The scene, its shape, and its groups, candidates, values in a patch and members.
    let cases = [
        (Scene::Picture, vec![256, 256], [51 * 51, 40 * 48, 64, 64]),
        (Scene::Video, vec![256, 256, 8], [4 * 43 * 43, 7 * 16 * 16, 128, 48]),
    ];
    for (scene, shape, [groups, candidates, values, members]) in cases {
        let (tensor, mut prior) = (stream.uniform(shape).mapv(|draw| draw as f32), Groups::new(scene, 0));
        // Every second call matches anew, so the time of matching is the difference between the two.
        let mut best = [f64::INFINITY; 2];
        bench.time(&format!("groups of patches in a {scene}"), || {
            for best in &mut best {
                let (mut copy, began) = (tensor.clone(), Instant::now());
                prior.shrink(copy.view_mut(), 0.1).unwrap();
                *best = best.min(began.elapsed().as_secs_f64());
            }
        });
        // The Gram matrix, its inverse, the square of that, and the product with the patches. All count as half.
        let algebra = members * members * (values / 2 + members / 2 + members / 2 + values);
        bench.row(
            &format!("matching patches in a {scene}"),
            groups * candidates * values / 2,
            0,
            best[0] - best[1],
        );
        bench.row(&format!("shrinking their groups in a {scene}"), groups * algebra / 2, 0, best[1]);
    }
}
