#include "rvt/expectation.hpp"

#include <algorithm>
#include <cmath>

#include "epiuq/numerics/cubature.hpp"
#include "epiuq/numerics/threads.hpp"

namespace epiuq::rvt {
namespace {

// Beyond these sizes, by dimension, adaptive cubature is cheaper.
constexpr std::array<std::size_t, 4> kLargestGrid{1, 500, 40000, 1000000};

// A user's function may fail on inputs that never occur. Overflow, though, may mean divergence.
bool is_ignorable(double weight, const Sample& sample) {
  return weight == 0 || (weight < 1e-40 && std::isnan(sample.value));
}

// The sum over a grid, with what is needed to improve the grid.
struct Profiles {
  Integral total;
  Point errors;
  std::array<std::vector<double>, kMaxDimensions> magnitudes;  // Summed over the other axes.
  bool has_branches = false;

  Profiles(const TensorRule& rule, std::span<const Observation> grid) {
    const auto& [first, second, third] = rule.axes;
    for (std::size_t k = 0; k < kMaxDimensions; ++k) {
      magnitudes[k].assign(rule.axes[k].size(), 0);
    }
    std::vector<double> values(grid.size());
    const std::uint32_t central_branch = grid[grid.size() / 2].branch;
    rule.for_each_node([&](std::size_t flat, const auto& index) {
      const Point weights{first.weights()[index[0]], second.weights()[index[1]],
                          third.weights()[index[2]]};
      const Point others{weights[1] * weights[2], weights[0] * weights[2], weights[0] * weights[1]};
      const double weight = weights[0] * others[0];
      const Sample& sample = grid[flat].sample;
      if (is_ignorable(weight, sample)) return;
      for (std::size_t k = 0; k < kMaxDimensions; ++k) {
        magnitudes[k][index[k]] += others[k] * std::abs(sample.value);
      }
      values[flat] = sample.value;
      total.value += weight * sample.value;
      total.magnitude += weight * std::abs(sample.value);
      total.companion += weight * sample.companion;
      total.noise += weight * sample.noise;
      has_branches = has_branches || (weight > 1e-9 && grid[flat].branch != central_branch);
    });
    total.noise += 16 * kEpsilon * total.magnitude;
    errors = rule.errors(values);
  }
};

Integral integrate_adaptively(const Space& space, const Observable& observable,
                              const TensorRule& rule, const Exploration& exploration,
                              double magnitude) {
  const auto observe = [&](std::span<const Site> sites) {
    std::vector<Point> points(sites.size());
    std::transform(sites.begin(), sites.end(), points.begin(),
                   [](const Site& site) { return site.at; });
    std::vector<Observation> observations(sites.size());
    observable(points, observations);
    return observations;
  };
  const double normaliser = std::pow(0.3989422804014327, static_cast<double>(space.dimensions()));
  const auto integrand = [&](std::span<const Site> sites, std::span<Sample> samples) {
    const std::vector<Observation> observations = observe(sites);
    for (std::size_t i = 0; i < sites.size(); ++i) {
      const double weight = normaliser * std::exp(-0.5 * dot(sites[i].at, sites[i].at));
      const Sample& sample = observations[i].sample;
      if (is_ignorable(weight, sample)) continue;
      samples[i] = {weight * sample.value, weight * sample.companion, weight * sample.noise};
    }
  };
  const auto probe = [&](std::span<const Site> sites, std::span<Trait> traits) {
    const std::vector<Observation> observations = observe(sites);
    for (std::size_t i = 0; i < sites.size(); ++i) {
      traits[i].label = combine_labels(observations[i].branch, observations[i].piece);
    }
  };
  Region region;
  double radius_squared = exploration.start * exploration.start;
  for (std::size_t k = 0; k < space.dimensions(); ++k) {
    region.lower[k] = -rule.axes[k].reach(0);
    region.upper[k] = rule.axes[k].reach(1) + 0.1;
    radius_squared +=
        std::pow(std::max(-region.lower[k], region.upper[k]), 2) - std::pow(exploration.start, 2);
  }
  region.radius = std::sqrt(radius_squared);
  region.max_panel = 4;
  constexpr std::array<std::size_t, 4> budget{1, 200000, 6000, 1500};
  const double tolerance = 0.5 * exploration.tolerance;
  region.tolerance = {tolerance, 0.5 * tolerance * magnitude, budget[space.dimensions()]};
  const BreakSearch search{probe, std::min<std::size_t>(space.dimensions(), 2), 1, 1e-13, 3};
  return integrate(space.dimensions(), std::span(&region, 1), integrand, search)[0];
}

Observable with_weights(const Space& space, const Observable& observable, double tolerance) {
  if (!space.is_weighted()) return observable;
  return [&space, &observable, tolerance](std::span<const Point> points,
                                          std::span<Observation> observations) {
    observable(points, observations);
    const std::vector<Sample> weights = space.weights(points, 0.1 * tolerance);
    for (std::size_t i = 0; i < points.size(); ++i) {
      const auto [value, companion, noise] = observations[i].sample;
      const double weight = weights[i].value;
      observations[i].sample = {};
      observations[i].branch = 2 * observations[i].branch + (weight > 0 ? 1 : 0);
      if (weight == 0) continue;
      observations[i].sample = {weight * value, weight * companion,
                                weight * noise + weights[i].noise * std::abs(value)};
    }
  };
}

}  // namespace

TensorRule first_tensor_rule(const Space& space, double reach) {
  TensorRule rule;
  for (std::size_t k = 0; k < space.dimensions(); ++k) {
    const bool aligned = space.is_separable() || k == 0;
    rule.axes[k] = AxisRule(aligned ? space.marginal(k).kinks() : std::vector<double>(), reach);
    if (reach > 8.5) rule.axes[k].extend(0, reach);
  }
  return rule;
}

std::vector<Observation> observe_grid(const TensorRule& rule, const Observable& observable) {
  constexpr std::size_t group = 4096;
  std::vector<Observation> grid(rule.size());
  std::vector<Point> points;
  points.reserve(std::min(group, grid.size()));
  rule.for_each_node([&](std::size_t flat, const auto& index) {
    points.push_back({rule.axes[0].nodes()[index[0]], rule.axes[1].nodes()[index[1]],
                      rule.axes[2].nodes()[index[2]]});
    if (points.size() < group && flat + 1 < grid.size()) return;
    checkpoint();
    observable(points, std::span(grid).subspan(flat + 1 - points.size(), points.size()));
    points.clear();
  });
  return grid;
}

Integral expectation(const Space& space, const Observable& plain, const Exploration& exploration,
                     bool smooth_only) {
  const Observable observable = with_weights(space, plain, exploration.tolerance);
  TensorRule rule = first_tensor_rule(space, exploration.start);
  const std::size_t largest = kLargestGrid[space.dimensions()];
  double magnitude = 0;
  double outside = 0;
  while (rule.size() <= 4 * largest) {
    const Profiles profiles(rule, observe_grid(rule, observable));
    Integral total = profiles.total;
    if (!std::isfinite(total.magnitude))
      return {total.value, 0, kInfinity, kInfinity, 0, Status::invalid};
    magnitude = total.magnitude;
    const double share = 0.25 * exploration.tolerance * magnitude + total.noise;
    const TensorRule used = rule;
    bool extended = false;
    bool refined = false;
    outside = 0;
    for (std::size_t k = 0; k < space.dimensions(); ++k) {
      for (std::size_t side = 0; side < 2; ++side) {
        const double beyond = used.axes[k].beyond(side, profiles.magnitudes[k]);
        outside += beyond;
        if (beyond > 0.1 * share && rule.axes[k].extend(side, exploration.limit)) extended = true;
      }
      const double error = profiles.errors[k];
      total.error += error;
      if (error <= share || extended || profiles.has_branches) continue;
      rule.axes[k].refine();
      refined = true;
    }
    if (smooth_only && profiles.has_branches) break;
    if (extended) continue;
    if (profiles.has_branches || (refined && rule.size() > largest)) break;
    if (refined) continue;
    total.error += total.noise + outside;
    return total;
  }
  if (smooth_only) return {kNaN, kNaN, kNaN, kInfinity, 0, Status::budget};
  Integral result = integrate_adaptively(space, observable, rule, exploration, magnitude);
  if (result.magnitude < 0.3 * magnitude) {
    result = integrate_adaptively(space, observable, rule, exploration, result.magnitude);
  }
  result.error += outside;
  return result;
}

}  // namespace epiuq::rvt
