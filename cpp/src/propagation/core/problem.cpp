// A propagation problem runs its paths, and keeps them within a budget.
#include "propagation/core/problem.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "ode/batch_state.hpp"
#include "ode/failures.hpp"
#include "ode/lockstep.hpp"
#include "propagation/core/sums.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

// A law counts an amount below this share of the population as zero, which leaves room for
// arithmetic on the others.
constexpr double kLeastShare = 1e-200;
// Empirical: no value is known better than this share of itself or of the population.
constexpr double kResolution = 1e-13;
// Empirical: in arithmetic operations, a few hundred microseconds' worth.
constexpr double kWorthThreads = 3e6;
constexpr double kMostBatchesInTask = 8;

// The budget of a question stretches to the least paths however dear they are.
struct Budget {
  double work;  // In arithmetic operations.
  double least_paths;
  double most_paths;
};
// Empirical, for each Goal: a few seconds, about half of one, and a few tenths. See the benchmarks.
constexpr std::array<Budget, 3> kBudgets{
    {{3e10, 0x1p16, 0x1p23}, {1e10, 0x1p16, 0x1p21}, {4e9, 0x1p16, 0x1p18}}};

}  // namespace

double PropagationProblem::widest_spread() const {
  return std::ranges::max(scales_, {}, &Scale::spread).spread;
}

void PropagationProblem::require_sound(const Outcomes& pilot) const {
  const auto count = [&](Fate fate) {
    std::size_t found = 0;
    for (std::size_t path = 0; path < pilot.paths(); ++path)
      found += pilot.fates[path] == fate && pilot.weights[path] > 0 ? 1 : 0;
    return found;
  };
  if (count(Fate::chattering) > 0)
    throw chattering_paths(*quantity_.observable, pilot.chattering_discontinuity);
  if (count(Fate::stiff) > 0) throw stiff_paths();
  if (count(Fate::undecided) > 1) throw unsettled_paths();
  if (count(Fate::diverged) > pilot.paths() / 2) throw diverging_paths(ode_->system());
  std::size_t undefined = 0;
  for (std::size_t path = 0; path < pilot.paths(); ++path)
    undefined += pilot.fates[path] < Fate::diverged && std::isnan(pilot[path].back()) ? 1 : 0;
  if (undefined > pilot.paths() / 2) throw undefined_output();
}

Outcomes PropagationProblem::at(const Matrix& coordinates) const {
  Outcomes outcomes = ode_->run(quantity_, coordinates, settings(lockstep_rtol_));
  dispatch([&]<InstructionSet Set> {
    flush_kernel<Set>(outcomes.values.size(), kLeastShare * population_, outcomes.values.data());
  });
  return outcomes;
}

Outcomes PropagationProblem::stored(const Quantity& quantity, const Design& design) const {
  return ode_->store().outcomes(quantity, settings(lockstep_rtol_), design);
}

bool PropagationProblem::are_ordinary(const Matrix& coordinates) const {
  return is_in_lockstep() &&
         are_ordinary_paths(quantity_, ode_->draws(coordinates).inputs, settings(lockstep_rtol_));
}

double PropagationProblem::resolution(std::size_t column, bool is_strict) const {
  return kResolution * (std::abs(scales_[column].centre) + (is_strict ? 1e-80 : 1) * population_);
}

double PropagationProblem::blur(std::size_t column) const {
  const auto [centre, spread, noise] = scales_[column];
  if (!(spread > 0) || std::abs(centre) < kResolution * population_) return 0;
  return std::min(0.5 * (noise + 2 * kEpsilon * std::abs(centre)) / spread, 1.0);
}

void PropagationProblem::require_random() const {
  // A law of fixed inputs gets this far only if its one path has no value.
  if (dimensions() == 0) throw diverging_paths(ode_->system());
}

PropagationProblem PropagationProblem::only(std::span<const std::size_t> columns) const {
  PropagationProblem part = *this;
  part.quantity_.times.clear();
  part.scales_.clear();
  for (const std::size_t column : columns) {
    part.quantity_.times.push_back(quantity_.times[column]);
    part.scales_.push_back(scales_[column]);
  }
  return part;
}

double PropagationProblem::expense(const Effort& effort) const {
  const auto paths = static_cast<double>(effort.paths);
  const Budget& budget = kBudgets[static_cast<std::size_t>(goal_)];
  return std::clamp(effort.work / budget.work, paths / budget.most_paths,
                    paths / budget.least_paths);
}

std::size_t PropagationProblem::paths_in_task() const {
  const double batches =
      std::clamp(kWorthThreads / (kWidth * path_cost()), 1.0, kMostBatchesInTask);
  return kWidth * static_cast<std::size_t>(batches);
}

void PropagationProblem::spread(std::size_t tasks, std::size_t paths,
                                const std::function<void(std::size_t)>& task,
                                bool on_threads) const {
  const std::uint64_t share = (paths + tasks - 1) / std::max<std::size_t>(tasks, 1);
  progress_->planned += share * tasks;
  const bool parallel = on_threads && !ode_->joint().is_weighted() &&
                        static_cast<double>(paths) * path_cost() > kWorthThreads;
  for_chunks(tasks, 1, parallel, [&](std::size_t index, std::size_t) {
    task(index);
    progress_->done += share;
  });
}

std::vector<double> inflate_proposal(Matrix& scores, std::size_t first_row) {
  std::vector<double> weights(scores.columns(), 1.0);
  const auto rows = static_cast<double>(scores.rows() - first_row);
  const double width = 1 + 0.8 / rows;
  for (std::size_t path = 0; path < scores.columns() && rows > 0; ++path) {
    double squares = 0;
    for (std::size_t row = first_row; row < scores.rows(); ++row) {
      double& score = scores[row][path];
      squares += score * score;
      score = std::clamp(width * score, -kCutScore, kCutScore);
    }
    weights[path] = std::exp((1 - width * width) * (squares - rows) / 2);
  }
  return weights;
}

}  // namespace epiuq::compartments
