#include "propagation/sample/sample.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "numerics/normal.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: the directions come from at least so many paths, read at so many times.
constexpr std::size_t kProbePaths = 96;
constexpr std::size_t kProbeTimes = 12;
// Empirical: an axis with the share s of the squared slopes is widened by 1 + a s^b, which suits
// the ends of a 95% band. See the benchmarks.
constexpr double kWidening = 0.55;
constexpr double kWideningPower = 0.35;
// Empirical: the blocks of one sequence fill each other's gaps. So the whole errs less than
// independent blocks would: by this much if one direction holds all the slopes. See the audit.
constexpr double kBlockGain = 0.33;
constexpr std::size_t kMostInputsInOneSequence = 6;
// Empirical: the first sample has this many points, or half as many if a path takes more operations
// than the second figure. See the benchmarks.
constexpr std::size_t kFirstPoints = 8192;
constexpr double kDearPath = 1e6;
// Empirical: few questions read the points past the first doubling. They are recorded only if a
// step takes more operations than this, since fresh memory costs as much as solving a small model.
constexpr double kWorthRecording = 300;
// Empirical: a value is outlying so many spreads from the centre. See the benchmarks.
constexpr double kOutlying = 4;
constexpr std::size_t kMostSampleTasks = 16;
constexpr std::size_t kSumsInTask = 8192;

// The curves that the quantity reads, so that all quantities of those curves get the same points.
Quantity probe_for(const Quantity& quantity) {
  if (!is_recordable(quantity)) return quantity;
  const double horizon = quantity.times.back();
  Observable curves = *quantity.observable;
  const double step =
      curves.system->discrete ? std::ceil(horizon / kProbeTimes) : horizon / kProbeTimes;
  std::vector<Reading> readings(curves.curves.size());
  for (const auto& [curve, window] : curves.readings)
    readings[curve] = {curve, window > 0 ? std::max(step, 1e-300) : 0};
  curves.readings = std::move(readings);
  curves.results.resize(curves.readings.size());
  std::iota(curves.results.begin(), curves.results.end(), 0U);
  curves.next_generation = {};
  Quantity probe{.observable = std::make_shared<const Observable>(std::move(curves)), .times = {}};
  for (std::size_t k = 1; k < kProbeTimes && static_cast<double>(k) * step < horizon; ++k)
    probe.times.push_back(static_cast<double>(k) * step);
  probe.times.push_back(horizon);
  return probe;
}

// The least-squares slopes of `values` on the rows of `scores`. Those are nearly orthonormal, so a
// few Richardson steps suffice.
std::vector<double> regression_slopes(const Matrix& scores, std::vector<double> values) {
  std::vector<double> slopes(scores.rows());
  for (int round = 0; round < 2; ++round) {
    for (std::size_t axis = 0; axis < slopes.size(); ++axis) {
      const double change =
          std::inner_product(values.begin(), values.end(), scores[axis].begin(), 0.0) /
          static_cast<double>(values.size());
      slopes[axis] += change;
      for (std::size_t k = 0; k < values.size(); ++k) values[k] -= change * scores[axis][k];
    }
  }
  return slopes;
}

// The sum over curves and times of the outer products of their slopes.
Matrix slope_products(const PropagationProblem& problem) {
  const RandomOde& ode = problem.ode();
  const std::size_t dimensions = problem.dimensions();
  const std::size_t paths = std::max(kProbePaths, 8 * padded(dimensions));
  const Matrix scores = ode.sobol_scores(1, 0, paths);
  const Quantity probe = probe_for(problem.quantity());
  const Outcomes outcomes =
      problem.stored(probe, {{-2}, 0, [&] { return ode.draws(ode.sketch(scores)); }});
  const std::size_t outputs = probe.observable->outputs();
  const RankScores rank_scores(paths);
  Matrix products(dimensions, dimensions);
  std::vector<double> values(paths);
  for (std::size_t row = 0; row < outputs * probe.columns(); ++row) {
    for (std::size_t path = 0; path < paths; ++path)
      values[path] = outcomes[path * outputs + row % outputs][row / outputs];
    const std::vector<double> slopes = regression_slopes(scores, rank_scores(values));
    for (std::size_t i = 0; i < dimensions; ++i)
      for (std::size_t j = 0; j < dimensions; ++j) products[i][j] += slopes[i] * slopes[j];
  }
  return products;
}

}  // namespace

Sample::Sample(const PropagationProblem& problem)
    : problem_(problem),
      is_one_sequence_(problem.is_brief() && problem.dimensions() <= kMostInputsInOneSequence) {
  problem.require_random();
  Matrix products = slope_products(problem);
  // Turning helps quantiles. Moments to many digits do better along the inputs' own axes.
  for (std::size_t i = 0; i < products.rows() && !problem.is_brief(); ++i)
    for (std::size_t j = 0; j < products.rows(); ++j) products[i][j] *= i == j ? 1 : 0;
  axes_ = principal_axes(products);
  widths_.resize(axes_.rows());
  for (std::size_t k = 0; k < widths_.size(); ++k)
    for (std::size_t i = 0; i < widths_.size(); ++i)
      widths_[k] += axes_[k][i] *
                    std::inner_product(axes_[k].begin(), axes_[k].end(), products[i].begin(), 0.0);
  const double total = std::accumulate(widths_.begin(), widths_.end(), 1e-300);
  block_share_ = is_one_sequence_ ? 1 - kBlockGain * widths_[0] / total : 1;
  for (double& width : widths_)
    width = 1 + kWidening *
                    std::pow(std::max(width / total, 0.0), problem.is_brief() ? kWideningPower : 1);
}

std::size_t Sample::first_size() const {
  return problem_.path_cost() > kDearPath ? kFirstPoints / 2 : kFirstPoints;
}

bool Sample::is_worth_doubling(std::size_t size, double ratio) const {
  if (!(ratio > 1) || problem_.expense(2 * size) > 1) return false;
  // A brief question does not spend its budget on a target that is plainly out of reach.
  return !problem_.is_brief() || problem_.expense(static_cast<std::size_t>(
                                     std::min(points_needed(size, ratio / 2), 1e12))) < 1;
}

double points_needed(std::size_t size, double ratio) {
  return static_cast<double>(size) * std::pow(ratio, 1 / kSampleRate);
}

std::pair<Matrix, std::vector<double>> Sample::points(std::size_t index) const {
  const RandomOde& ode = problem_.ode();
  const Matrix sobol = is_one_sequence_ ? ode.sobol_scores(0, index * kChunk, kChunk)
                                        : ode.sobol_scores(index % kReplicates,
                                                           index / kReplicates * kChunk, kChunk);
  // Paths that are alike take about as many steps, so they share lanes. In lockstep they must not,
  // or their steps would be longer than the pilot's.
  std::vector<std::size_t> order(kChunk);
  std::iota(order.begin(), order.end(), std::size_t{0});
  if (!problem_.is_in_lockstep())
    std::ranges::sort(order, {}, [&](std::size_t path) { return sobol[0][path]; });
  Matrix scores(sobol.rows(), kChunk);
  // The logarithms of the widened and of the shifted density, over that of the inputs.
  std::vector<double> wide(kChunk);
  std::vector<double> moved(kChunk);
  double volume = 1;
  for (std::size_t k = 0; k < sobol.rows(); ++k) {
    const double shift = shift_.empty() ? 0 : shift_[k];
    const double excess = (1 - 1 / (widths_[k] * widths_[k])) / 2;
    volume *= widths_[k];
    for (std::size_t path = 0; path < kChunk; ++path) {
      const double own = sobol[k][order[path]];
      const bool is_moved = !shift_.empty() && order[path] >= kChunk / 2;
      const double score = scores[k][path] = is_moved ? own + shift : widths_[k] * own;
      wide[path] += excess * score * score;
      moved[path] += shift * (score - shift / 2);
    }
  }
  std::vector<double> weights(kChunk);
  for (std::size_t path = 0; path < kChunk; ++path)
    weights[path] =
        1 / (std::exp(wide[path]) + (shift_.empty() ? 0 : volume * std::exp(moved[path])));
  return {std::move(scores), std::move(weights)};
}

Draws Sample::draw(std::size_t index) const {
  const auto [turned, weights] = points(index);
  Matrix scores(turned.rows(), kChunk);
  for (std::size_t axis = 0; axis < scores.rows(); ++axis) {
    for (std::size_t k = 0; k < turned.rows(); ++k) add_to(scores[axis], turned[k], axes_[k][axis]);
    for (double& score : scores[axis]) score = std::clamp(score, -kCutScore, kCutScore);
  }
  Draws draws = problem_.ode().draws(problem_.ode().from_scores(std::move(scores)));
  std::ranges::transform(draws.weights, weights, draws.weights.begin(), std::multiplies());
  return draws;
}

// The shift is the mean of the outlying points, weighted by their terms in the variance: one round
// of the cross-entropy method (Rubinstein 1997).
Sample Sample::shifted() const {
  Sample moved = *this;
  moved.shift_.resize(axes_.rows());
  const Scale& scale = problem_.scale(0);
  double total = 1e-300;
  for (std::size_t index = 0; index < first_size() / kChunk; ++index) {
    const Matrix scores = points(index).first;
    const Outcomes outcomes = chunk(problem_.quantity(), index);
    for (std::size_t path = 0; path < kChunk; ++path) {
      const double deviation = outcomes[path][0] - scale.centre;
      const double say = outcomes.weights[path] * deviation * deviation;
      if (!std::isfinite(say) || std::abs(deviation) < kOutlying * scale.spread) continue;
      total += say;
      for (std::size_t k = 0; k < scores.rows(); ++k) moved.shift_[k] += say * scores[k][path];
    }
  }
  for (double& shift : moved.shift_) shift /= total;
  return moved;
}

bool Sample::is_recorded(std::size_t point) const {
  return shift_.empty() &&
         (point < 2 * first_size() || problem_.quantity().observable->tape->cost > kWorthRecording);
}

Quantity Sample::part(std::span<const std::size_t> columns, std::size_t first) const {
  Quantity own = problem_.only(columns).quantity();
  const double horizon = problem_.quantity().times.back();
  if (is_recorded(first) && own.times.back() < horizon) own.times.push_back(horizon);
  return own;
}

Outcomes Sample::chunk(const Quantity& quantity, std::size_t index) const {
  std::vector<double> name{static_cast<double>(index), widths_[0]};
  name.insert(name.end(), axes_[0].begin(), axes_[0].end());
  name.insert(name.end(), shift_.begin(), shift_.end());
  return problem_.stored(
      quantity, {std::move(name), index, [&] { return draw(index); }, is_recorded(index * kChunk)});
}

std::vector<Replicates> Sample::sums(const Quantity& quantity, std::size_t done, std::size_t size,
                                     std::size_t count, const Adder& add, bool on_threads) const {
  const std::size_t tasks = std::min(kMostSampleTasks, (size - done) / kChunk);
  const std::size_t share = (size - done) / tasks;
  // All of a task's chunks are of one block.
  const auto index_of = [&](std::size_t task, std::size_t first) {
    return (done + (is_one_sequence_ ? task * share + first : task * kChunk + first * tasks)) /
           kChunk;
  };
  std::vector<std::vector<double>> parts(tasks);
  const auto run = [&](std::size_t task) {
    parts[task].resize(count);
    for (std::size_t first = 0; first < share; first += kChunk) {
      checkpoint();
      add(PathValues::of(chunk(quantity, index_of(task, first))), parts[task]);
    }
  };
  problem_.spread(tasks, size - done, run, on_threads);
  std::vector<Replicates> blocks(count);
  for_chunks(count, kSumsInTask, true, [&](std::size_t begin, std::size_t end) {
    for (std::size_t task = 0; task < tasks; ++task) {
      const std::size_t block =
          is_one_sequence_ ? (done + task * share) * kReplicates / size : task % kReplicates;
      for (std::size_t i = begin; i < end; ++i) blocks[i].values[block] += parts[task][i];
    }
  });
  return blocks;
}

Replicates Sample::doubled(const Replicates& earlier, Replicates added) const {
  for (std::size_t block = 0; block < kReplicates; ++block)
    added.values[is_one_sequence_ ? block / 2 : block] += earlier.values[block];
  return added;
}

Replicates Sample::as_replicates(Replicates blocks) const {
  const double mean = blocks.mean();
  for (double& value : blocks.values) value = mean + block_share_ * (value - mean);
  return blocks;
}

std::vector<Average> average_on_points(const Statistic& statistic, const Sample& sample,
                                       double most_points) {
  std::vector<Replicates> blocks(statistic.sums());
  std::vector<Average> averages;
  for (std::size_t done = 0, size = sample.first_size();; done = size, size *= 2) {
    std::vector<Replicates> sums =
        sample.sums(statistic.problem().quantity(), done, size, blocks.size(),
                    std::bind_front(&Statistic::add, &statistic), statistic.is_thread_safe());
    std::ranges::transform(blocks, sums, blocks.begin(),
                           std::bind_front(&Sample::doubled, &sample));
    std::ranges::transform(blocks, sums.begin(), std::bind_front(&Sample::as_replicates, &sample));
    const double ratio = statistic.conclude(sums, {}, averages);
    if (!sample.is_worth_doubling(size, ratio) || points_needed(size, ratio) > most_points)
      return averages;
  }
}

}  // namespace epiuq::compartments
