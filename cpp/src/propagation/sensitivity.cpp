// Sobol indices by the ANOVA decomposition on quadrature grids.
// On a tensor rule, the variances of conditional means are plain sums.
#include "propagation/sensitivity.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <unordered_map>

#include "propagation/grid/tensor_grid.hpp"
#include "propagation/pick_and_freeze.hpp"

namespace epiuq::compartments {
namespace {

// Sampling takes over if more than this is cut, as a tensor rule has no place for gaps.
constexpr double kMostCut = 1e-7;

// Its results are rows of one number a column: the variance, the mass that was cut, and then each
// group's first-order and total index.
class PartialVariances : public Statistic {
 public:
  PartialVariances(const PropagationProblem& problem, const std::vector<std::size_t>& groups)
      : Statistic(problem),
        groups_(groups),
        count_(std::ranges::max(groups) + 1),
        columns_(problem.columns()) {}

  std::size_t groups() const { return count_; }
  std::size_t sums() const override { return (kShared + 2 * count_) * columns_; }

  // The error of one value that the solver and rounding make.
  double noise(std::size_t column) const {
    const Scale& scale = problem_.scale(column);
    return scale.noise + 8 * kEpsilon * std::abs(scale.centre);
  }

  void add(const PathValues& paths, std::span<double> sums) const override {
    for (std::size_t path = 0; path < paths.paths; ++path) {
      const double weight = paths.weights[path];
      for (std::size_t k = 0; k < columns_; ++k) {
        const double value = centred(paths.at(path, k), k);
        sums[mass * columns_ + k] += weight;
        sums[cut * columns_ + k] += std::isfinite(paths.at(path, k)) ? 0 : weight;
        sums[first_power * columns_ + k] += weight * value;
        sums[second_power * columns_ + k] += weight * value * value;
      }
    }
  }

  void add_grid(const TensorGrid& grid, Matrix values, std::span<double> sums) const {
    for (std::size_t node = 0; node < values.rows(); ++node)
      for (std::size_t k = 0; k < columns_; ++k) values[node][k] = centred(values[node][k], k);
    for (std::size_t group = 0; group < count_; ++group)
      add_group(grid, values, group, sums.subspan((kShared + 2 * group) * columns_));
  }

  std::vector<double> results(std::span<const double> sums) const override {
    std::vector<double> values((2 + 2 * count_) * columns_);
    for (std::size_t k = 0; k < columns_; ++k) {
      const auto mean = [&](std::size_t row) { return sums[row * columns_ + k] / sums[k]; };
      const double variance = values[k] =
          mean(second_power) - mean(first_power) * mean(first_power);
      values[columns_ + k] = mean(cut);
      for (std::size_t row = 0; row < 2 * count_ && std::abs(variance) > least_variance(k); ++row)
        values[(2 + row) * columns_ + k] = mean(kShared + row) / variance;
    }
    return values;
  }

  std::vector<double> allowances(std::span<const double> sums, Demand) const override {
    std::vector<double> allowed = results(sums);
    for (std::size_t k = 0; k < columns_; ++k) {
      const bool varies = std::abs(allowed[k]) > least_variance(k);
      // Half is left for the noise, unless that alone is too much.
      const double share =
          varies ? std::max(problem_.tolerance() / 2, noise(k) / std::sqrt(std::abs(allowed[k])))
                 : 1;
      allowed[k] = varies ? share * std::abs(allowed[k]) : least_variance(k);
      allowed[columns_ + k] = kInfinity;
      for (std::size_t row = 2; row < 2 + 2 * count_; ++row) allowed[row * columns_ + k] = share;
    }
    return allowed;
  }

  double least_variance(std::size_t column) const {
    return std::pow(noise(column) / kMostNoise, 2);
  }

 private:
  enum Row : std::uint8_t { mass, cut, first_power, second_power, kShared };

  double centred(double value, std::size_t column) const {
    return std::isfinite(value) ? value - problem_.scale(column).centre : 0;
  }

  // The variance of the mean given the group, and the mean of the variance given all the others.
  void add_group(const TensorGrid& grid, const Matrix& values, std::size_t group,
                 std::span<double> sums) const {
    // Each node is numbered by its places on the group's axes, and by those on the others.
    std::array<std::unordered_map<std::size_t, std::size_t>, 2> numbers;
    std::vector<std::array<std::size_t, 2>> places(values.rows());
    for (std::size_t node = 0; node < places.size(); ++node) {
      for (std::size_t axis = 0; axis < groups_.size(); ++axis) {
        std::size_t& place = places[node][groups_[axis] == group ? 0 : 1];
        place = place * grid.sizes[axis] + grid.places[node][axis];
      }
      for (std::size_t side = 0; side < 2; ++side)
        places[node][side] =
            numbers[side].try_emplace(places[node][side], numbers[side].size()).first->second;
    }
    const std::array sizes{numbers[0].size(), numbers[1].size()};
    std::array means{Matrix(sizes[0], columns_), Matrix(sizes[1], columns_)};
    std::array masses{std::vector<double>(sizes[0]), std::vector<double>(sizes[1])};
    std::vector<double> overall(columns_);
    for (std::size_t side = 0; side < 2; ++side) {
      for (std::size_t path = 0; path < places.size(); ++path) {
        masses[side][places[path][side]] += grid.weights[path];
        const std::span<double> row = means[side][places[path][side]];
        for (std::size_t k = 0; k < columns_; ++k) row[k] += grid.weights[path] * values[path][k];
      }
      for (std::size_t place = 0; place < sizes[side]; ++place) {
        const double inverse = 1 / std::max(masses[side][place], 1e-300);
        for (std::size_t k = 0; k < columns_; ++k) {
          overall[k] += side == 0 ? means[side][place][k] : 0;
          means[side][place][k] *= inverse;
        }
      }
    }
    const auto add_squares = [&](double weight, std::span<const double> first,
                                 std::span<const double> second, std::span<double> into) {
      for (std::size_t k = 0; k < columns_; ++k)
        into[k] += weight * (first[k] - second[k]) * (first[k] - second[k]);
    };
    for (std::size_t place = 0; place < sizes[0]; ++place)
      add_squares(masses[0][place], means[0][place], overall, sums);
    for (std::size_t path = 0; path < places.size(); ++path)
      add_squares(grid.weights[path], values[path], means[1][places[path][1]],
                  sums.subspan(columns_));
  }

  const std::vector<std::size_t>& groups_;
  std::size_t count_;
  std::size_t columns_;
};

Sensitivity on_grid(const PropagationProblem& problem, const std::vector<std::size_t>& groups) {
  const PartialVariances statistic(problem, groups);
  const std::vector<Average> found =
      average_on_grid(statistic, 0.5, std::bind_front(&PartialVariances::add_grid, &statistic));
  const std::size_t columns = problem.columns();
  Sensitivity result{Matrix(statistic.groups(), columns), Matrix(statistic.groups(), columns),
                     std::vector<double>(columns, kInfinity)};
  for (std::size_t k = 0; k < columns && !found.empty(); ++k) {
    const Approximation& variance = found[k];
    const bool varies = variance.value > statistic.least_variance(k);
    double error = variance.error / variance.value;
    for (std::size_t group = 0; group < statistic.groups(); ++group) {
      const Approximation& first = found[(2 + 2 * group) * columns + k];
      const Approximation& total = found[(3 + 2 * group) * columns + k];
      result.total[group][k] = varies ? std::clamp(total.value, 0.0, 1.0) : kNaN;
      result.first[group][k] = varies ? std::clamp(first.value, 0.0, result.total[group][k]) : kNaN;
      error = std::max({error, first.error, total.error});
    }
    result.errors[k] = varies ? error + statistic.noise(k) / std::sqrt(variance.value) : kNaN;
    if (std::abs(found[columns + k].value) > kMostCut || (!varies && !variance.accurate()))
      result.errors[k] = kInfinity;
  }
  return result;
}

}  // namespace

Sensitivity sensitivity(const PropagationProblem& problem, const std::vector<std::size_t>& groups) {
  if (groups.empty() || groups.size() != problem.dimensions() ||
      std::ranges::max(groups) >= groups.size())
    throw std::invalid_argument("each axis needs a group");
  if (problem.is_brief() || problem.quantity().is_time() ||
      !problem.ode().is_smooth(problem.quantity()))
    return pick_and_freeze(problem, groups);
  Sensitivity best = on_grid(problem.for_moments(), groups);
  std::vector<std::size_t> missed;
  for (std::size_t column = 0; column < problem.columns(); ++column)
    if (best.errors[column] > problem.tolerance()) missed.push_back(column);
  if (missed.empty()) return best;
  const Sensitivity sampled = pick_and_freeze(problem.only(missed), groups);
  for (std::size_t k = 0; k < missed.size(); ++k) {
    if (best.errors[missed[k]] < sampled.errors[k]) continue;
    best.errors[missed[k]] = sampled.errors[k];
    for (std::size_t group = 0; group < best.first.rows(); ++group) {
      best.first[group][missed[k]] = sampled.first[group][k];
      best.total[group][missed[k]] = sampled.total[group][k];
    }
  }
  return best;
}

}  // namespace epiuq::compartments
