// Moments and expectations by quadrature over the inputs.
#include "propagation/moments.hpp"

#include <algorithm>
#include <cmath>

#include "propagation/grid/tensor_grid.hpp"
#include "propagation/lines/line_sampling.hpp"
#include "propagation/sample/sample.hpp"

namespace epiuq::compartments {
namespace {

// A spread below the resolution counts as none, as at an equilibrium that no input moves. That is
// no excuse where the inputs themselves are so narrow that they may be all that keeps it small.
bool has_narrow_inputs(const PropagationProblem& problem) {
  return std::ranges::any_of(problem.ode().joint().axes(), [](const Axis& axis) {
    std::array ends{-1.0, 1.0};
    axis.sketch(ends);
    return ends[1] - ends[0] < 1e-6 * std::abs(ends[1]);
  });
}

double power(double base, std::size_t exponent) {
  double result = 1;
  for (std::size_t k = 0; k < exponent; ++k) result *= base;
  return result;
}

double size_for(Demand demand, double size, double largest) {
  return demand == Demand::strict ? size : lenient(size, largest);
}

// One moment of each column.
class Powers : public Statistic {
 public:
  Powers(const PropagationProblem& problem, std::size_t order, bool central)
      : Statistic(problem),
        narrow_inputs_(has_narrow_inputs(problem)),
        asked_{order, central},
        highest_(std::max<std::size_t>(order, 2)),
        width_(padded(problem.columns())),
        centres_(width_),
        inverse_units_(width_) {
    const bool centred = central || order == 1;
    for (std::size_t column = 0; column < problem.columns(); ++column) {
      const Scale& scale = problem.scale(column);
      const double unit =
          std::max(scale.spread, centred && scale.spread > 0 ? 0 : std::abs(scale.centre));
      // A raw moment summed about zero cannot cancel.
      centres_[column] = centred ? scale.centre : 0;
      inverse_units_[column] = 1 / std::max(unit > 0 ? unit : 1, 1e-30 * problem.population());
    }
  }

  double unit(std::size_t column) const { return 1 / inverse_units_[column]; }
  std::size_t sums() const override { return (highest_ + 1) * width_; }

  void add(const PathValues& paths, std::span<double> sums) const override {
    double* const only = sums.data();
    add_to_all(paths, {&only, 1});
  }

  void add_to_all(const PathValues& paths, const Destinations& to) const override {
    dispatch([&]<InstructionSet Set> {
      power_sums_kernel<Set>(paths, highest_, centres_.data(), inverse_units_.data(), to);
    });
  }

  std::vector<double> results(std::span<const double> sums) const override {
    std::vector<double> values(problem_.columns());
    for (std::size_t column = 0; column < values.size(); ++column)
      values[column] = value(sums, asked_, column);
    return values;
  }

  std::vector<double> allowances(std::span<const double> sums, Demand demand) const override {
    const std::size_t order = asked_.order;
    const std::vector<double> own_sizes = sizes(sums, asked_.central || demand == Demand::warning);
    double largest = 0;
    for (std::size_t column = 0; column < own_sizes.size(); ++column)
      largest = std::max(largest, root(own_sizes[column], order) * unit(column));
    std::vector<double> allowed(own_sizes.size());
    for (std::size_t column = 0; column < allowed.size(); ++column) {
      const double size = own_sizes[column];
      const double top = largest / unit(column);
      const double least = problem_.resolution(column, demand == Demand::strict) / unit(column);
      const double none = power(least / 2, order);
      const double blur = std::max(none, effect(order, size, least / 32));
      // At the warning level, the moment's root may be off by a share of the largest root.
      const double own = demand == Demand::warning
                             ? effect(order, size, kWarningShare * top)
                             : problem_.tolerance() * size_for(demand, size, power(top, order));
      // Rounding excuses a central moment only as far as it is lost in the curve's largest.
      const bool is_excused = !asked_.central || (size <= none && !narrow_inputs_);
      const double excuse = std::min(blur, problem_.tolerance() * power(top, order));
      allowed[column] = is_excused ? own + blur : std::max(own, excuse);
    }
    return allowed;
  }

  std::vector<double> solver_errors(std::span<const double> sums) const override {
    std::vector<double> errors = sizes(sums, asked_.central);
    for (std::size_t column = 0; column < errors.size(); ++column)
      errors[column] =
          effect(asked_.order, errors[column], problem_.scale(column).error() / unit(column));
    return errors;
  }

 private:
  struct Moment {
    std::size_t order;
    bool central;
  };

  // An odd moment may vanish, though the deviations behind it do not.
  std::vector<double> sizes(std::span<const double> sums, bool with_deviation) const {
    std::vector<double> found = results(sums);
    for (std::size_t column = 0; column < found.size(); ++column) {
      const double deviation = std::sqrt(std::max(0.0, value(sums, {2, true}, column)));
      found[column] =
          std::max(std::abs(found[column]), with_deviation ? power(deviation, asked_.order) : 0);
    }
    return found;
  }

  // On a moment of this size, of an error in every value.
  static double effect(std::size_t order, double size, double error) {
    return static_cast<double>(order) * error * power(root(size, order) + error, order - 1);
  }

  static double root(double size, std::size_t order) {
    return order == 1   ? size
           : order == 2 ? std::sqrt(size)
                        : std::pow(size, 1 / static_cast<double>(order));
  }

  double value(std::span<const double> sums, const Moment& moment, std::size_t column) const {
    const double inverse_mass = 1 / sums[column];
    const double mean = sums[width_ + column] * inverse_mass;
    if (moment.central && moment.order == 2)
      return sums[2 * width_ + column] * inverse_mass - mean * mean;
    if (!moment.central)
      return sums[moment.order * width_ + column] * inverse_mass +
             centres_[column] * inverse_units_[column];
    double total = 0;
    double binomial = 1;
    for (std::size_t k = 0; k <= moment.order; ++k) {
      total = binomial * sums[k * width_ + column] - total * mean;
      binomial *= static_cast<double>(moment.order - k) / static_cast<double>(k + 1);
    }
    return total * inverse_mass;
  }

  bool narrow_inputs_;
  Moment asked_;
  std::size_t highest_;
  std::size_t width_;
  std::vector<double> centres_;
  std::vector<double> inverse_units_;
};

class Products : public Statistic {
 public:
  Products(const PropagationProblem& problem, std::span<const std::array<std::size_t, 2>> pairs)
      : Statistic(problem), narrow_inputs_(has_narrow_inputs(problem)), pairs_(pairs) {}

  std::size_t sums() const override { return kSums * pairs_.size(); }

  void add(const PathValues& paths, std::span<double> sums) const override {
    for (std::size_t k = 0; k < pairs_.size(); ++k) {
      const auto [first, second] = pairs_[k];
      std::array<double, kSums> own{};
      for (std::size_t path = 0; path < paths.paths; ++path) {
        const double x = paths.at(path, first) - problem_.scale(first).centre;
        const double y = paths.at(path, second) - problem_.scale(second).centre;
        if (!std::isfinite(x + y)) continue;
        const std::array terms{1.0, x, y, x * y, x * x, y * y};
        for (std::size_t i = 0; i < kSums; ++i) own[i] += paths.weights[path] * terms[i];
      }
      for (std::size_t i = 0; i < kSums; ++i) sums[k * kSums + i] += own[i];
    }
  }

  std::vector<double> results(std::span<const double> sums) const override {
    std::vector<double> values(pairs_.size());
    for (std::size_t k = 0; k < values.size(); ++k) values[k] = centred(&sums[k * kSums], 3, 1, 2);
    return values;
  }

  std::vector<double> allowances(std::span<const double> sums, Demand demand) const override {
    std::vector<double> allowed(pairs_.size());
    double largest = 0;
    for (const double value : results(sums)) largest = std::max(largest, std::abs(value));
    for (std::size_t k = 0; k < allowed.size(); ++k) {
      const auto [first, second] = deviations(sums, k);
      const double first_blur = problem_.resolution(pairs_[k][0], demand == Demand::strict);
      const double second_blur = problem_.resolution(pairs_[k][1], demand == Demand::strict);
      const double blur = first_blur * (second + second_blur) + first * second_blur;
      const double own = demand == Demand::warning
                             ? 2 * kWarningShare * std::max(first * second, largest)
                             : problem_.tolerance() * size_for(demand, first * second, largest);
      const bool is_excused =
          (first <= first_blur / 2 || second <= second_blur / 2) && !narrow_inputs_;
      allowed[k] =
          is_excused ? own + blur : std::max(own, std::min(blur, problem_.tolerance() * largest));
    }
    return allowed;
  }

  std::vector<double> solver_errors(std::span<const double> sums) const override {
    std::vector<double> errors(pairs_.size());
    for (std::size_t k = 0; k < errors.size(); ++k) {
      const auto [first, second] = deviations(sums, k);
      // At the start, a fixed amount is exact.
      const auto error_in = [&](std::size_t column, double deviation) {
        const bool is_exact = deviation == 0 && problem_.quantity().times[column] == 0;
        return is_exact ? 0 : problem_.scale(column).error();
      };
      const double first_error = error_in(pairs_[k][0], first);
      const double second_error = error_in(pairs_[k][1], second);
      errors[k] = first_error * (second + second_error) + first * second_error;
    }
    return errors;
  }

 private:
  static constexpr std::size_t kSums = 6;

  static std::array<double, 2> deviations(std::span<const double> sums, std::size_t pair) {
    return {std::sqrt(std::max(0.0, centred(&sums[pair * kSums], 4, 1, 1))),
            std::sqrt(std::max(0.0, centred(&sums[pair * kSums], 5, 2, 2)))};
  }

  static double centred(const double* sums, std::size_t product, std::size_t first,
                        std::size_t second) {
    return (sums[product] - sums[first] / sums[0] * sums[second]) / sums[0];
  }

  bool narrow_inputs_;
  std::span<const std::array<std::size_t, 2>> pairs_;
};

class Expectation : public Statistic {
 public:
  Expectation(const PropagationProblem& problem, const VectorFunction& function,
              std::array<double, 2> edges)
      : Statistic(problem),
        function_(function),
        edges_(edges),
        scale_(problem.scale(0)),
        is_exact_(problem.is_stepped()) {}

  std::size_t sums() const override { return 4; }
  std::array<double, 2> edges() const override { return edges_; }

  bool is_thread_safe() const override { return false; }

  void add(const PathValues& paths, std::span<double> sums) const override {
    std::vector<double> points;
    std::vector<double> weights;
    for (std::size_t path = 0; path < paths.paths; ++path) {
      const double x = paths.at(path, 0);
      if (!std::isfinite(x)) continue;
      sums[0] += paths.weights[path];
      if (x < edges_[0] || x > edges_[1]) continue;
      points.push_back(x);
      weights.push_back(paths.weights[path]);
    }
    if (points.empty()) return;
    const std::size_t count = points.size();
    points.resize(2 * count);
    for (std::size_t i = 0; i < count; ++i) points[count + i] = moved(points[i]);
    std::vector<double> values(points.size());
    function_(points, values);
    for (std::size_t i = 0; i < count; ++i) {
      sums[1] += weights[i] * values[i];
      sums[2] += weights[i] * std::abs(values[i]);
      const double change = std::abs(values[count + i] - values[i]);
      if (std::isfinite(change)) sums[3] += weights[i] * change;
    }
  }

  std::vector<double> solver_errors(std::span<const double> sums) const override {
    return {std::abs(sums[3] / sums[0])};
  }

  std::vector<double> results(std::span<const double> sums) const override {
    return {sums[1] / sums[0]};
  }

  std::vector<double> allowances(std::span<const double> sums, Demand demand) const override {
    return {(demand == Demand::warning ? kWarningShare : problem_.tolerance()) * sums[2] / sums[0]};
  }

 private:
  // By the solver's error, and towards the centre, so that it stays in the function's domain.
  double moved(double x) const {
    const double error = is_exact_ ? 0 : scale_.error_at(x);
    return std::clamp(std::clamp(scale_.centre, x - error, x + error), edges_[0], edges_[1]);
  }

  const VectorFunction& function_;
  std::array<double, 2> edges_;
  Scale scale_;
  bool is_exact_;
};

constexpr std::size_t kFewAxes = 4;

// Tries the methods that suit the problem until all results have converged, and keeps the best of
// each.
std::vector<Average> average(const Statistic& statistic, bool may_be_smooth) {
  const PropagationProblem& problem = statistic.problem();
  std::vector<Average> best;
  const auto suffices = [&](const std::vector<Average>& found) {
    if (best.empty()) best = found;
    for (std::size_t k = 0; k < found.size(); ++k)
      if (!best[k].is_converged && !(best[k].error < found[k].error)) best[k] = found[k];
    return !best.empty() && std::ranges::all_of(best, &Average::is_converged);
  };
  if (problem.is_brief()) {
    const Sample sample(problem);
    if (problem.columns() > 1) return average_on_points(statistic, sample);
    // A long tail may hold much of a variance. Lines find it if it is a rare jump.
    if (!suffices(average_on_points(statistic, sample, kMostPointsForFew)) &&
        !suffices(average_on_points(statistic, sample.shifted())))
      suffices(average_on_lines(statistic));
    return best;
  }
  const Quantity& quantity = problem.quantity();
  const bool is_event = quantity.kind != Quantity::Kind::trajectory;
  // A time may jump, on too few paths for a Gauss rule to see. A peak has a kink wherever it moves
  // to another step.
  const bool is_smooth =
      may_be_smooth && problem.ode().is_smooth(quantity) && !quantity.is_time() &&
      !(quantity.kind == Quantity::Kind::peak_height && problem.ode().system().discrete);
  if (is_smooth && suffices(average_on_grid(statistic, is_event ? 0.05 : 0.4))) return best;
  // Lines follow jumps and layers, but gain little on points if there are many inputs.
  const bool suits_points = problem.columns() > 1 || (is_smooth && problem.dimensions() > kFewAxes);
  if (suits_points && suffices(average_on_points(statistic, Sample(problem)))) return best;
  if (problem.columns() == 1) suffices(average_on_lines(statistic));
  return best;
}

}  // namespace

Moments moments(const PropagationProblem& problem, std::size_t order, bool central) {
  if (order == 0) throw std::invalid_argument("a moment's order must be at least 1");
  // The solver is tuned for a variance, and its error counts in proportion to the order.
  const PropagationProblem tuned = order > 2 && !problem.is_brief()
                                       ? problem.refined(static_cast<double>(order) / 2)
                                       : problem.for_moments();
  const Powers powers(tuned, order, central);
  Moments result;
  for (Approximation estimate : average(powers, true)) {
    if (order % 2 == 0) estimate.value = std::max(estimate.value, 0.0);
    result.units.push_back(powers.unit(result.estimates.size()));
    result.estimates.push_back(estimate);
  }
  return result;
}

std::vector<Approximation> covariances(const PropagationProblem& problem,
                                       std::span<const std::array<std::size_t, 2>> pairs) {
  for (const auto& [first, second] : pairs)
    if (std::max(first, second) >= problem.columns()) throw std::invalid_argument("no such column");
  const std::vector<Average> found = average(Products(problem, pairs), true);
  return {found.begin(), found.end()};
}

Approximation expectation(const PropagationProblem& problem, const VectorFunction& function,
                          double lower, double upper) {
  if (problem.columns() != 1) throw std::invalid_argument("an expectation is of one column");
  return average(Expectation(problem, function, {lower, upper}), false)[0];
}

}  // namespace epiuq::compartments
