// The kernels' time for one evaluation, on each instruction set that this CPU has, with one thread
// and with two. A kernel that works in place is timed together with restoring its input.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <string>

#include "gpc/projection.hpp"
#include "inference/likelihood.hpp"
#include "inference/mixture.hpp"
#include "law/link.hpp"
#include "numerics/chebyshev.hpp"
#include "numerics/normal.hpp"
#include "ode/clock.hpp"
#include "ode/random_ode.hpp"
#include "ode/run_paths.hpp"
#include "ode/sparse_lu.hpp"
#include "propagation/core/sums.hpp"
#include "propagation/lines/cdf_accumulator.hpp"
#include "rvt/level_set/grid_rows.hpp"
#include "rvt/level_set/tilted_hermite_rule.hpp"
#include "rvt/response/model_response.hpp"
#include "rvt/response/tensor_series.hpp"
#include "sde/laplace/rows.hpp"

namespace epiuq {
namespace {

using Numbers = std::array<double, kBatch>;

Numbers ramp(double from, double to) {
  Numbers numbers{};
  for (std::size_t k = 0; k < kBatch; ++k)
    numbers[k] = from + (to - from) * static_cast<double>(k) / kBatch;
  return numbers;
}

Column column(double from, double to) {
  return {ramp(from, to), ramp(1 - from, 1 - to), ramp(1, 1)};
}

// Each thread runs its own copy of `work`.
template <class Work>
void add(const std::string& name, std::size_t evaluations, const Work& work) {
  benchmark::RegisterBenchmark(name.c_str(),
                               [=](benchmark::State& state) {
                                 Work own = work;
                                 while (state.KeepRunning()) {
                                   own();
                                   benchmark::DoNotOptimize(&own);
                                 }
                                 state.counters["each"] = {
                                     static_cast<double>(evaluations * state.iterations()),
                                     benchmark::Counter::kIsRate | benchmark::Counter::kInvert};
                               })
      ->Threads(1)
      ->Threads(2)
      ->UseRealTime()
      ->MinTime(0.05);
}

template <InstructionSet Set>
void add_input_kernels(const std::string& set) {
  add("normal/" + set, kBatch, [z = ramp(-4, 4), density = Numbers{}, tail = Numbers{}]() mutable {
    normal_kernel<Set>(kBatch, z.data(), density.data(), tail.data());
  });
  add("normal_quantile/" + set, kBatch, [p = ramp(0.001, 1), z = Numbers{}]() mutable {
    z = p;
    normal_quantile_kernel<Set>(kBatch, z.data());
  });
  add("chebyshev_16/" + set, kBatch,
      [terms = ramp(0.1, 0), given = ramp(-1, 1), x = Numbers{}]() mutable {
        x = given;
        chebyshev_kernel<Set>({terms.data(), 17, kBatch, 0, true}, x.data());
      });
  add("tensor_series_11x11/" + set, kBatch,
      [terms = ramp(0.1, 0), given = ramp(-1, 1),
       rows = std::array<double, 4 * kBatch>{}]() mutable {
        constexpr rvt::GridSizes kSizes{11, 11, 1};
        for (const std::size_t row : {0, 1}) std::ranges::copy(given, &rows[row * kBatch]);
        rvt::tensor_series_kernel<Set>({terms.data(), kSizes.data(), kBatch}, rows.data());
      });
  const auto marginal =
      std::make_shared<const Marginal>(native_density("beta", std::array{10.0, 90.0}), Placement{});
  add("marginal/" + set, kBatch,
      [marginal, z = column(-4, 4), x = Column{},
       pieces = std::array<std::uint32_t, kBatch>{}]() mutable {
        x = z;
        marginal_kernel<Set>(marginal->view(), kBatch, x, pieces.data());
      });
  add("score/" + set, kBatch, [marginal, x = column(0.02, 0.25), z = Column{}]() mutable {
    z = x;
    score_kernel<Set>(marginal->view(), kBatch, z);
  });
  add("clayton_copula/" + set, kBatch,
      [z = column(-3, 3), pair = std::array<Column, 2>{}, theta = 2.0]() mutable {
        pair.fill(z);
        copula_kernel<Set>(Dependence::clayton, &theta, 2, kBatch,
                           std::array{&pair[0], &pair[1]}.data());
      });
}

template <InstructionSet Set>
void add_rvt_kernels(const std::string& set) {
  const Batch batch{
      kBatch, {column(0.05, 0.2), column(0.3, 0.7), column(0.25, 0.1)}, ramp(1, 20), {}};
  const rvt::ModelQuery query{rvt::Model::sis};
  add("sis_flow/" + set, kBatch, [=, outcomes = rvt::ResponseBatch{}]() mutable {
    rvt::model_kernel<Set>(query, true, batch, outcomes);
  });
  add("sis_backward/" + set, kBatch, [=, gain = Numbers{}, drain = Numbers{}]() mutable {
    rvt::backward_kernel<Set>(query.model, batch, gain.data(), drain.data());
  });
  constexpr std::size_t nodes = kBatch / kMaxLanes;
  rvt::LevelStates states;
  states.value.fill(1.3);
  states.slope.fill(1.3);
  add("sis_start/" + set, kBatch,
      [=, gain = ramp(1, 2), drain = ramp(0, 0.5), start = Column{}]() mutable {
        rvt::start_kernel<Set>(query, states, nodes, gain.data(), drain.data(), start);
      });
  const rvt::StartSeries series{0.5, 4,   rvt::StartSeries::Variable::ratio, 1.4, 2, {18}, {18},
                                {6}, {18}};
  add("column_density_18/" + set, kBatch,
      [=, gain = ramp(1, 2), drain = ramp(0, 0.5), sums = rvt::ColumnSums{}]() mutable {
        const rvt::FlowRows rows{nodes / rvt::GridSums::kParts, gain.data(), drain.data(),
                                 gain.data()};
        rvt::column_density_kernel<Set>(series, states, rows, sums);
      });
  add("start_series_18/" + set, kBatch,
      [=, gain = ramp(1, 2), drain = ramp(0, 0.5), start = Column{}]() mutable {
        rvt::start_series_kernel<Set>(series, states, nodes, gain.data(), drain.data(), start);
      });
  add("grid_rows/" + set, kBatch,
      [=, start = column(-4, 4), weight = ramp(0, 1), terms = std::array<rvt::GridNode, nodes>{},
       sums = rvt::GridSums{}]() mutable {
        rvt::grid_rows_kernel<Set>({states, {}, false}, start,
                                   {nodes, 1, weight.data(), 1, terms.data()}, sums);
      });
  add("interleave_scores/" + set, kBatch,
      [between = std::array<rvt::GridNode, nodes>{},
       scores = std::array<rvt::ByLevel, 2 * nodes + 1>{}, leap = rvt::ByLevel{}]() mutable {
        rvt::interleave_scores_kernel<Set>(nodes, between.data(), scores.data(), leap);
      });
  rvt::TiltedHermiteRule::LaneValues columns;
  for (std::size_t k = 0; k < columns.size(); ++k)
    columns[k].fill(1 + 0.01 * static_cast<double>(k));
  add("tilted_hermite_5/" + set, kMaxLanes,
      [columns, rule = rvt::TiltedHermiteRule::of(rvt::TiltedHermiteRule::kFew).view(),
       means = rvt::ByLevel{}, errors = rvt::ByLevel{}]() mutable {
        rvt::tilted_hermite_kernel<Set>(rule, columns, means.data(), errors.data());
      });
  const Link link{Link::Kind::logistic, 1, 0.5, 0.5};
  add("logit/" + set, kBatch, [link, given = ramp(0.1, 0.9), x = Numbers{}]() mutable {
    x = given;
    logit_kernel<Set>(link, kBatch, x.data());
  });
  add("deviation/" + set, kBatch,
      [=, pivot = Pivot(link, 0.1), given = ramp(-2, 2), levels = Numbers{}]() mutable {
        levels = given;
        deviation_kernel<Set>(link, pivot, kBatch, levels.data());
      });
}

template <InstructionSet Set>
void add_sde_kernels(const std::string& set) {
  using namespace sde;
  Row lambda = filled(1);
  std::ranges::copy_n(ramp(0, 80).begin(), kWidth, lambda.im.begin());
  const Solution start{filled(1), filled(0.5), {}};
  const ScaledRow unit{filled(1), {}};
  add("roots/" + set, kWidth,
      [=, root = Row{}, gap = Row{}]() mutable { roots_kernel<Set>(2, 1, lambda, root, gap); });
  add("taylor_20_terms/" + set, kWidth, [=, solution = start]() mutable {
    solution = start;
    taylor_kernel<Set>({0.1, 2, 1, 0, 0, 20}, lambda, solution);
  });
  add("power_series/" + set, kWidth, [=, power = unit, solution = start]() mutable {
    power = unit;
    power_kernel<Set>({0.2, 1, 0.1, 0}, lambda, lambda, power, solution);
  });
  add("source/" + set, kWidth,
      [=, right = Solution{filled(1), lambda, {}}, below = unit, above = unit]() mutable {
        below = above = unit;
        source_kernel<Set>(start, right, below, above);
      });
  add("ratio/" + set, kWidth,
      [=, factor = unit]() mutable { ratio_kernel<Set>(start, start, factor); });
  add("contour_weight/" + set, kWidth,
      [=, result = Row{}]() mutable { weight_kernel<Set>(lambda, lambda, 0.7, result); });
  add("contour_sum/" + set, kWidth, [=, sums = Sums{}]() mutable {
    sum_kernel<Set>(unit, lambda, unit.exponent, lambda, false, sums);
  });
}

template <InstructionSet Set>
void add_chaos_kernels(const std::string& set) {
  using namespace compartments;
  const Numbers ones = ramp(1, 1);
  add("power_sums/" + set, kBatch,
      [=, values = ramp(0, 2), sums = std::array<double, 3 * kBatch>{}]() mutable {
        double* const only = sums.data();
        power_sums_kernel<Set>({1, kBatch, values.data(), kBatch, ones.data()}, 2, ones.data(),
                               ones.data(), {&only, 1});
      });
  add("level_sums/" + set, kBatch, [=, values = ramp(0, 2), sums = Numbers{}]() mutable {
    level_sums_kernel<Set>({kBatch / kMaxLanes, kMaxLanes, values.data(), kMaxLanes, ones.data()},
                           kLevelsAtOnce, ones.data(), sums.data());
  });
  add("mixing_4_terms/" + set, kBatch, [=, source = ramp(0, 1), result = Numbers{}]() mutable {
    mixing_kernel<Set>({ones.data(), 4, 1, 4, 4, kBatch / 4}, source.data(), result.data());
  });
  add("asinh/" + set, kBatch, [=, values = ramp(2, 100), transformed = Numbers{}]() mutable {
    asinh_kernel<Set>(kBatch, ones.data(), ones.data(), values.data(), transformed.data());
  });
  const std::array transformed{ramp(0, 0.1), ramp(0.3, 0.4), ramp(0.55, 0.6), ramp(0.8, 0.8), ones};
  add("panel_tally/" + set, kBatch,
      [=, thresholds = ramp(0.1, 0.9), roughness = Numbers{},
       sums = std::array<double, 2 * kBatch>{}]() mutable {
        const PanelRows rows{transformed[0].data(), transformed[1].data(), transformed[2].data(),
                             transformed[3].data(), transformed[4].data()};
        roughness_kernel<Set>({kBatch, rows, thresholds.data(), 1, {rows[0], rows[4]}, 0},
                              roughness.data());
        cdf_accumulator_kernel<Set>(kBatch, 1, rows, {-1, 2, 1, {0.16, 0.84}, 0}, thresholds.data(),
                                    sums.data(), roughness.data());
      });
  const Numbers zeros{};
  add("crossing/" + set, kBatch,
      [crossings = QuarticRoots{{ramp(-0.9, -0.1), ones, ramp(0, 0.3), zeros, zeros},
                                zeros,
                                ones,
                                ramp(0.9, 0.1),
                                zeros,
                                ones,
                                zeros}]() mutable { crossing_kernel<Set>(kBatch, crossings); });
}

template <InstructionSet Set>
void add_inference_kernels(const std::string& set) {
  using namespace inference;
  constexpr std::size_t kRows = kBatch / kPathsInTile;
  add("negative_binomial/" + set, kBatch,
      [counts = ramp(1, kBatch + 1), ones = ramp(1, 1), centres = ramp(1, 9),
       spreads = ramp(0.1, 0.5), results = Numbers{}]() mutable {
        const SeriesView series{Noise::negative_binomial,
                                kRows,
                                counts.data(),
                                nullptr,
                                kRows,
                                counts.data(),
                                ones.data()};
        likelihood_kernel<Set>(series, centres.data(), spreads.data(), results.data());
      });
  std::array<double, 2 * kBatch> tile{};
  std::ranges::copy(ramp(0.1, 2), std::ranges::copy(ramp(1, 3), tile.begin()).out);
  add("student_2_axes/" + set, kBatch,
      [tile, root = ramp(1, 2), work = tile, sums = Numbers{}]() mutable {
        student_kernel<Set>({2, 6, root.data(), root.data(), 1}, 0.5, tile.data(), work.data(),
                            sums.data());
      });
  add("share_gain_2_parts/" + set, kBatch, [tile, ones = ramp(1, 1), gains = Numbers{}]() mutable {
    share_gain_kernel<Set>(2, ones.data(), tile.data(), ones.data(), gains.data());
  });
}

// These kernels work on the state of a whole solver, so each is timed through its driver, for one
// path or matrix. That runs on the active instruction set, which EPIUQ_SIMD chooses.
void add_solver_kernels(const std::string& set) {
  using namespace compartments;
  // An SIR model in fractions, whose input is the rate of infection.
  System sir{.terms = {{Op::state, 0},
                       {Op::state, 1},
                       {Op::input, 0},
                       {Op::multiply, 0, 1},
                       {Op::multiply, 2, 3},
                       {Op::constant, 0, 0, 0.2},
                       {Op::multiply, 5, 1},
                       {Op::constant, 0, 0, 0.99},
                       {Op::constant, 0, 0, 0.01},
                       {Op::add, 7, 8}},
             .flows = {{0, 1, 4}, {1, std::nullopt, 6}},
             .starts = {7, 8},
             .population = 9};
  Matrix rates(1, kBatch);
  std::ranges::copy(ramp(0.3, 0.6), rates[0].begin());
  const auto add_paths = [&](const std::string& name, const SolverSettings& settings,
                             Quantity::Kind kind, const std::vector<double>& times,
                             bool is_replayed) {
    const RandomOde ode(sir, Joint({Axis("uniform", {}, 0, 1)}));
    const Quantity quantity{kind, ode.observe(OutputProgram::of_compartment(1)), times};
    const auto recording = std::make_shared<Recording>();
    recording->most_bytes = std::size_t{1} << 30U;
    if (is_replayed) run_paths(quantity, rates, settings, recording.get());
    add(name + set, kBatch, [=, outcomes = Outcomes{}]() mutable {
      outcomes = is_replayed ? replay_paths(quantity, rates, *recording)
                             : run_paths(quantity, rates, settings);
    });
  };
  static constexpr double kRtol = 1e-5;
  const SolverSettings own_steps{.rtols = {&kRtol, 1}};
  const SolverSettings lockstep{.rtols = {&kRtol, 1}, .lockstep_rtol = kRtol};
  constexpr auto kPath = Quantity::Kind::trajectory, kPeak = Quantity::Kind::peak_height;
  const Numbers days = ramp(0, kBatch);
  add_paths("dormand_prince_path/", own_steps, kPath, {100}, false);
  add_paths("reader_128_times/", own_steps, kPath, {days.begin(), days.end()}, true);
  add_paths("reader_peak/", own_steps, kPeak, {100}, true);
  add_paths("runge_kutta_path/", lockstep, kPath, {100}, false);
  add_paths("hermite_128_times/", lockstep, kPath, {days.begin(), days.end()}, true);
  add_paths("hermite_peak/", lockstep, kPeak, {100}, true);
  sir.discrete = true;
  add_paths("batch_100_steps/", own_steps, kPath, {100}, false);

  // One switch, step(t - 20), whose next time is found anew at each call.
  const System switched{
      .terms = {{Op::time}, {Op::constant, 0, 0, 20}, {Op::subtract, 0, 1}, {Op::step, 2, 2}},
      .flows = {{std::nullopt, 0, 3}},
      .starts = {1},
      .population = 1};
  const Tape tape(switched);
  std::vector<Row> registers(tape.registers);
  for (const auto& [place, value] : tape.constants) registers[place].fill(value);
  set_up(tape, rates, 0, registers.data());
  Row ones{};
  ones.fill(1);
  add("clock/" + set, kWidth, [=]() mutable {
    Clock clock(switched, tape, registers.data());
    dispatch([&]<InstructionSet Set> { clock_kernel<Set>(clock, ones, ones); });
  });

  constexpr std::uint32_t kSize = 16;
  std::vector<Position> positions;
  positions.reserve(kSize * kSize);
  for (std::uint32_t k = 0; k < kSize * kSize; ++k) positions.push_back({k / kSize, k % kSize});
  const std::optional<SparseLu> pattern = SparseLu::analyse(kSize, positions);
  if (!pattern) return;
  add("sparse_lu_16_rows/" + set, kMaxLanes,
      [=, lu = *pattern, vector = std::array<Slice, kSize>{}]() mutable {
        lu.clear();
        for (std::size_t k = 0; k < positions.size(); ++k)
          std::ranges::fill(lu.entry(k).lanes, k % (kSize + 1) == 0 ? 20.0 : -1.0);
        for (Slice& entry : vector) std::ranges::fill(entry.lanes, 1.0);
        lu.factorise();
        lu.solve(vector.data());
      });
}

template <InstructionSet Set>
void add_all(const std::string& set) {
  if (Set > instruction_set()) return;
  add_input_kernels<Set>(set);
  add_rvt_kernels<Set>(set);
  add_sde_kernels<Set>(set);
  add_chaos_kernels<Set>(set);
  add_inference_kernels<Set>(set);
  if (Set == instruction_set()) add_solver_kernels(set);
}

}  // namespace
}  // namespace epiuq

int main(int count, char** arguments) {
  using epiuq::InstructionSet;
  benchmark::Initialize(&count, arguments);
  epiuq::add_all<InstructionSet::baseline>("baseline");
#ifdef EPIUQ_X86_KERNELS
  epiuq::add_all<InstructionSet::avx2>("avx2");
  epiuq::add_all<InstructionSet::avx512>("avx512");
#endif
  benchmark::RunSpecifiedBenchmarks();
}
