// Dimension-adaptive quadrature, after Gerstner and Griebel (2003), on each input's own Gauss
// rules.
#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <utility>

#include "chaos/average.hpp"

namespace epiuq::chaos {
namespace {

constexpr std::array<std::size_t, 14> kSizes{1, 3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 120, 180, 270};
constexpr std::size_t kPathsInTask = 256;
constexpr std::size_t kMostPaths = 600000;
constexpr std::size_t kMostStoredSums = 20000000;
// Until so many paths are spent, negligible amounts must converge too: a tail may hide an outbreak.
constexpr std::size_t kStrictPaths = 5000;
// Up to this many inputs, every pair is tried, whether or not each matters alone.
constexpr std::size_t kPairedInputs = 16;

// The rule along each axis. A string, since a short one needs no allocation.
using Levels = std::u8string;

// One tensor rule.
struct Cell {
  std::vector<double> sums;
  std::vector<double> effects;  // Of its surplus over the coarser rules, on each result.
  bool refined = false;
};

class SparseGrid {
 public:
  SparseGrid(const Experiment& experiment, const Statistic& statistic)
      : experiment_(experiment),
        statistic_(statistic),
        rules_(experiment.dimensions()),
        total_(statistic.sums()) {}

  std::vector<Estimate> solve() {
    std::vector<Levels> fresh{Levels(experiment_.dimensions(), 0)};
    cells_[fresh[0]];
    const int forced_rounds = experiment_.dimensions() <= kPairedInputs ? 2 : 1;
    for (int round = 0; round < forced_rounds; ++round)
      for (const Levels& levels : std::vector(fresh)) refine(levels, fresh);
    while (true) {
      evaluate(fresh);
      fresh.clear();
      for (const Levels& levels : worst()) refine(levels, fresh);
      std::size_t paths = paths_;
      for (const Levels& levels : fresh) paths += size(levels);
      if (converged_ || stuck_ || paths > std::min(kMostPaths, experiment_.budget() / 3) ||
          cells_.size() * total_.size() > kMostStoredSums)
        break;
    }
    const std::vector<double> values = statistic_.results(total_);
    const std::vector<double> allowed = statistic_.allowances(total_, false);
    std::vector<Estimate> estimates;
    estimates.reserve(values.size());
    for (std::size_t k = 0; k < values.size(); ++k)
      estimates.push_back({values[k], errors_[k], errors_[k] <= allowed[k]});
    return estimates;
  }

 private:
  const Rule& rule(std::size_t axis, std::size_t level) {
    auto& rules = rules_[axis];
    while (rules.size() <= level)
      rules.push_back(experiment_.ensemble().joint().axes()[axis].rule(kSizes[rules.size()]));
    return rules[level];
  }

  std::size_t size(const Levels& levels) {
    std::size_t nodes = 1;
    for (std::size_t axis = 0; axis < levels.size(); ++axis)
      nodes *= rule(axis, levels[axis]).nodes.size();
    return nodes;
  }

  // Adds each next finer rule whose coarser neighbours are all there.
  void refine(const Levels& levels, std::vector<Levels>& fresh) {
    if (std::exchange(cells_[levels].refined, true)) return;
    Levels finer = levels;
    for (char8_t& level : finer) {
      ++level;
      bool admissible = level < kSizes.size() && !cells_.contains(finer);
      for (std::size_t axis = 0; admissible && axis < finer.size(); ++axis) {
        if (finer[axis] == 0) continue;
        --finer[axis];
        admissible = cells_.contains(finer);
        ++finer[axis];
      }
      if (admissible) {
        cells_[finer];
        fresh.push_back(finer);
      }
      --level;
    }
  }

  std::vector<double> sum(const Levels& levels, std::size_t first, std::size_t count) const {
    Matrix coordinates(levels.size(), count);
    std::vector<double> weights(count, 1.0);
    std::size_t period = 1;
    for (std::size_t axis = 0; axis < levels.size(); ++axis) {
      const Rule& rule = rules_[axis][levels[axis]];
      std::size_t node = first / period % rule.nodes.size();
      std::size_t repeats = first % period;
      for (std::size_t path = 0; path < count; ++path) {
        coordinates[axis][path] = rule.nodes[node];
        weights[path] *= rule.weights[node];
        if (++repeats < period) continue;
        repeats = 0;
        if (++node == rule.nodes.size()) node = 0;
      }
      period *= rule.nodes.size();
    }
    Outcomes outcomes = experiment_.at(coordinates);
    outcomes.weights = std::move(weights);
    std::vector<double> sums(total_.size());
    statistic_.add(outcomes, sums);
    return sums;
  }

  void evaluate(const std::vector<Levels>& fresh) {
    std::vector<std::array<std::size_t, 3>> tasks;
    const std::size_t before = paths_;
    for (std::size_t k = 0; k < fresh.size(); ++k) {
      const std::size_t nodes = size(fresh[k]);
      paths_ += nodes;
      for (std::size_t first = 0; first < nodes; first += kPathsInTask)
        tasks.push_back({k, first, std::min(kPathsInTask, nodes - first)});
      cells_[fresh[k]].sums.resize(total_.size());
    }
    std::vector<std::vector<double>> parts(tasks.size());
    experiment_.spread(tasks.size(), paths_ - before, [&](std::size_t k) {
      parts[k] = sum(fresh[tasks[k][0]], tasks[k][1], tasks[k][2]);
    });
    for (std::size_t k = 0; k < tasks.size(); ++k)
      add(cells_[fresh[tasks[k][0]]].sums, 1, parts[k]);
    std::vector<std::vector<double>> surpluses(fresh.size(), std::vector<double>(total_.size()));
    for (std::size_t k = 0; k < fresh.size(); ++k) {
      Levels levels = fresh[k];
      add_surplus(levels, 0, 1, surpluses[k]);
      add(total_, 1, surpluses[k]);
    }
    const std::vector<double> values = statistic_.results(total_);
    for (std::size_t k = 0; k < fresh.size(); ++k) {
      // Added again, not taken away: without the first cell there would be no mass at all.
      add(surpluses[k], 1, total_);
      std::vector<double> effects = statistic_.results(surpluses[k]);
      for (std::size_t i = 0; i < effects.size(); ++i)
        effects[i] = std::abs(effects[i] - values[i]);
      cells_[fresh[k]].effects = std::move(effects);
    }
  }

  static void add(std::vector<double>& sums, double sign, const std::vector<double>& other) {
    for (std::size_t i = 0; i < sums.size(); ++i) sums[i] += sign * other[i];
  }

  void add_surplus(Levels& levels, std::size_t axis, double sign, std::vector<double>& surplus) {
    while (axis < levels.size() && levels[axis] == 0) ++axis;
    if (axis == levels.size()) return add(surplus, sign, cells_[levels].sums);
    add_surplus(levels, axis + 1, sign, surplus);
    --levels[axis];
    add_surplus(levels, axis + 1, -sign, surplus);
    ++levels[axis];
  }

  // What the rules beyond this cell may yet change. Along one axis a surplus can vanish by chance,
  // so the one before it counts too.
  std::vector<double> doubts(Levels levels) {
    std::vector<double> effects = cells_[levels].effects;
    char8_t& highest = *std::ranges::max_element(levels);
    if (highest < 3 || std::ranges::count(levels, 0) + 1 < std::ssize(levels)) return effects;
    const double share = highest-- < 5 ? 0.03 : 0.3;
    const std::vector<double>& earlier = cells_[levels].effects;
    for (std::size_t i = 0; i < effects.size(); ++i)
      effects[i] = std::max(effects[i], share * earlier[i]);
    return effects;
  }

  // Sums the errors, and returns the cells that most need refining.
  std::vector<Levels> worst() {
    const std::vector<double> allowed = statistic_.allowances(total_, paths_ < kStrictPaths);
    errors_.assign(allowed.size(), 0);
    std::vector<std::pair<const Levels*, std::vector<double>>> frontier;
    for (const auto& [levels, cell] : cells_) {
      const bool finest = std::ranges::max(levels) + 1U == kSizes.size();
      if (cell.refined && !finest) continue;
      std::vector<double> effects = doubts(levels);
      add(errors_, 1, effects);
      if (!cell.refined) frontier.emplace_back(&levels, std::move(effects));
    }
    std::vector<double> urgency(allowed.size());
    for (std::size_t i = 0; i < allowed.size(); ++i)
      urgency[i] = errors_[i] > allowed[i] ? 1 / allowed[i] : 0;
    converged_ = std::ranges::max(urgency) == 0;
    std::vector<double> needs;
    for (const auto& [levels, effects] : frontier) {
      double need = 0;
      for (std::size_t i = 0; i < effects.size(); ++i)
        need = std::max(need, effects[i] * urgency[i]);
      needs.push_back(need);
    }
    const double most = needs.empty() ? 0 : std::ranges::max(needs);
    stuck_ = !(most > 0.1 / static_cast<double>(needs.size() + 1));
    std::vector<Levels> chosen;
    for (std::size_t k = 0; k < needs.size() && !stuck_; ++k)
      if (needs[k] >= std::min(most / 2, std::max(1.0, most / 30)))
        chosen.push_back(*frontier[k].first);
    return chosen;
  }

  const Experiment& experiment_;
  const Statistic& statistic_;
  std::vector<std::vector<Rule>> rules_;
  std::map<Levels, Cell> cells_;
  std::vector<double> total_;
  std::vector<double> errors_;
  std::size_t paths_ = 0;
  bool converged_ = false;
  bool stuck_ = false;
};

}  // namespace

std::vector<Estimate> average_on_grid(const Experiment& experiment, const Statistic& statistic) {
  return SparseGrid(experiment, statistic).solve();
}

}  // namespace epiuq::chaos
