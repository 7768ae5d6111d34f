// Moments and other integrals against a law's density.
#include <algorithm>

#include "epiuq/numerics/threads.hpp"
#include "epiuq/sde/law.hpp"
#include "sde/peak.hpp"

namespace epiuq::sde {
namespace {

// What is averaged, at each node.
using Weights = std::function<std::vector<Scaled>(std::span<const Node>)>;

Peak peak_of(const Family& family, double start, double time) {
  const std::vector<Bulk> humps = family.humps(start, time);
  Peak peak{-family.reach(), family.reach(), kInfinity};
  for (const Bulk& hump : humps) {
    const double spread = std::max(hump.spread, 4 * kEpsilon * (1 + std::abs(hump.centre)));
    peak.probe({hump.centre, spread});
    peak.sure_from = std::min(peak.sure_from, hump.centre - 4 * spread);
    peak.sure_to = std::max(peak.sure_to, hump.centre + 4 * spread);
    peak.resolution = std::min(peak.resolution, 0.25 * std::min(spread, 1.0));
  }
  return peak;
}

std::vector<PeakIntegral> averages(const Family& family, Values starts, Values times,
                                   std::span<const Peak> peaks, const Weights& weights_at,
                                   double tolerance) {
  const auto integrand = [&](std::span<const Node> nodes, std::span<const double> floors,
                             double inner_tolerance) {
    const std::vector<Scaled> weights = weights_at(nodes);
    std::vector<Query> queries;
    for (std::size_t k = 0; k < nodes.size(); ++k) {
      const double floor = weights[k].value == 0 ? kInfinity : floors[k] - weights[k].log_size();
      const std::size_t i = nodes[k].problem;
      queries.push_back({starts[i], nodes[k].x, times[i], std::isnan(floor) ? 0 : floor});
    }
    std::vector<Scaled> values = family.evaluate(Quantity::density, queries, inner_tolerance);
    for (std::size_t k = 0; k < nodes.size(); ++k) {
      const Scaled& weight = weights[k];
      Scaled& value = values[k];
      // A function may overflow, or be undefined, where the law never goes.
      const bool unreached = !std::isfinite(weight.value) && value.log_size() < -745;
      const double size = std::abs(weight.value);
      value = weight.value == 0 || unreached
                  ? Scaled()
                  : Scaled{value.scale + weight.scale, value.value * weight.value,
                           value.error * size, value.omitted * size};
    }
    return values;
  };
  std::vector<PeakIntegral> results = integrate_peaks(peaks, integrand, tolerance);
  for (std::size_t i = 0; i < peaks.size(); ++i) {
    if (results[i].reaches_end && peaks[i].upper == family.reach())
      results[i].integral.error = kInfinity;
  }
  return results;
}

Scaled power(const Scaled& base, int order) {
  if (base.value == 0) return {};
  return {order * base.log_size(), base.value < 0 && order % 2 == 1 ? -1.0 : 1.0};
}

Estimate judged(const Scaled& integral, double magnitude, double tolerance) {
  const double error = integral.error + integral.omitted;
  return {integral.value, error, error <= tolerance * magnitude || error < 1e-280};
}

}  // namespace

std::pair<Estimates, std::vector<double>> Law::moment(Values starts, int order, bool central,
                                                      Values times, double mass, double atom,
                                                      double tolerance) const {
  Estimates results(times.size());
  std::vector<double> units(times.size(), 1.0);
  for_chunks(times.size(), 8, true, [&](std::size_t begin, std::size_t end) {
    const Values some = times.subspan(begin, end - begin);
    std::vector<Peak> peaks;
    std::vector<double> centres;
    std::vector<double> from;
    for (std::size_t i = begin; i < end; ++i) {
      from.push_back(starts[starts.size() == 1 ? 0 : i]);
      peaks.push_back(peak_of(*family_, from.back(), times[i]));
      centres.push_back(family_->humps(from.back(), times[i])[0].centre);
    }
    // Deviations are taken from a central point, so that a narrow law keeps its digits.
    std::vector<Scaled> means(some.size());
    const auto term = [&](std::size_t i, double y, int exponent) {
      return power(central ? output_.change(centres[i], y) + -means[i] : output_.scaled_value(y),
                   exponent);
    };
    const auto integrate_power = [&](int exponent) {
      const Weights weights = [&](std::span<const Node> nodes) {
        std::vector<Scaled> terms;
        for (const Node& node : nodes) terms.push_back(term(node.problem, node.x, exponent));
        return terms;
      };
      std::vector<PeakIntegral> found =
          averages(*family_, from, some, peaks, weights, 0.5 * tolerance);
      for (std::size_t i = 0; i < found.size(); ++i) {
        const Scaled lowest =
            atom > 0 ? term(i, -kInfinity, exponent).times_exp(std::log(atom)) : Scaled();
        const Scaled magnitude = Scaled{found[i].integral.scale, found[i].magnitude} +
                                 Scaled{lowest.scale, std::abs(lowest.value)};
        found[i] = {(found[i].integral + lowest).times_exp(-std::log(mass)), magnitude.value};
      }
      return found;
    };
    if (central) std::ranges::transform(integrate_power(1), means.begin(), &PeakIntegral::integral);
    const std::vector<PeakIntegral> found = integrate_power(order);
    for (std::size_t i = 0; i < found.size(); ++i) {
      const auto& [integral, magnitude, reaches_end] = found[i];
      const double log_unit =
          std::clamp((integral.scale + std::log(magnitude)) / order, -690.0, 690.0);
      units[begin + i] = std::exp(log_unit);
      const double size = Scaled{integral.scale, magnitude}.in_units(order * log_unit).value;
      results[begin + i] = judged(integral.in_units(order * log_unit), size, tolerance);
    }
  });
  return {results, units};
}

Estimate Law::expect(double start, const Function& function, double time, double lower,
                     double upper, double tolerance) const {
  Peak peak = peak_of(*family_, start, time);
  // The function may raise a second hump far from the law's own.
  const Bulk bulk = family_->humps(start, time)[0];
  for (const double score : {-32.0, -16.0, 16.0, 32.0})
    peak.probes.push_back(bulk.centre + score * bulk.spread);
  if (output_.kind != Output::Kind::exponential)
    for (const double log_odds : {-4.0, 0.0, 4.0}) peak.probes.push_back(log_odds - output_.shift);
  // It may also vanish on most of the range, as an indicator does.
  for (int k = -12; k <= 12; ++k) peak.probes.push_back(bulk.centre + 0.25 * k * bulk.spread);
  const std::array ends{output_.point(lower), output_.point(upper)};
  peak.lower = std::max(peak.lower, std::ranges::min(ends));
  peak.upper = std::min(peak.upper, std::ranges::max(ends));
  if (peak.lower >= peak.upper) return {};
  const Weights weights = [&](std::span<const Node> nodes) {
    std::vector<double> values;
    for (const Node& node : nodes) values.push_back(output_.value(node.x));
    std::vector<double> returned(values.size());
    function(values, returned);
    std::vector<Scaled> terms;
    for (const double value : returned)
      terms.push_back(std::isfinite(value) ? power({0, value}, 1) : Scaled{0, value});
    return terms;
  };
  const PeakIntegral found =
      averages(*family_, {&start, 1}, {&time, 1}, {&peak, 1}, weights, tolerance)[0];
  const double size = Scaled{found.integral.scale, found.magnitude}.in_units(0).value;
  return judged(found.integral.in_units(0), size, tolerance);
}

}  // namespace epiuq::sde
