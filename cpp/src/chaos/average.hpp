// Three ways to average over the inputs until a statistic meets its tolerance.
#pragma once

#include <span>
#include <vector>

#include "epiuq/chaos/experiment.hpp"
#include "epiuq/numerics/estimate.hpp"
#include "epiuq/numerics/point.hpp"

namespace epiuq::chaos {

// Results that are functions of weighted sums over paths. They ignore the weights' overall size.
class Statistic {
 public:
  virtual ~Statistic() = default;

  virtual std::size_t sums() const = 0;
  virtual void add(const Outcomes& outcomes, std::span<double> sums) const = 0;
  virtual std::vector<double> results(std::span<const double> sums) const = 0;

  // The error that each result may have. A `strict` one holds negligible amounts to it too.
  virtual std::vector<double> allowances(std::span<const double> sums, bool strict) const = 0;

  // Values at which the summands may jump.
  virtual std::array<double, 2> edges() const { return {-kInfinity, kInfinity}; }
};

// Gauss rules, refined input by input on a sparse grid. For smooth paths.
std::vector<Estimate> average_on_grid(const Experiment& experiment, const Statistic& statistic);

// Scrambled Sobol points.
std::vector<Estimate> average_on_points(const Experiment& experiment, const Statistic& statistic);

// Lines that find their own jumps. For one column.
std::vector<Estimate> average_on_lines(const Experiment& experiment, const Statistic& statistic);

// Widens the law of Sobol scores, so that its tails are well sampled, and returns the weights that
// make up for it.
std::vector<double> widen(Matrix& scores, std::size_t first_row);

}  // namespace epiuq::chaos
