#include "epiuq/numerics/trapezoid.hpp"

#include <cmath>
#include <numbers>

namespace epiuq {

double PhaseSums::coarse_error() const {
  return std::hypot(sums[0] - sums[2] + sums[4] - sums[6], sums[1] - sums[3] + sums[5] - sums[7]);
}

// The alternating sum is the difference from the rule with twice the step, but it can vanish by
// accident. That matters where the spectrum decays slowly, as at a kink or the end of a support.
// There the size of a slightly lower frequency, which has two phases, stands in for it.
double PhaseSums::error() const {
  const double alternating =
      (sums[0] + sums[2] + sums[4] + sums[6]) - (sums[1] + sums[3] + sums[5] + sums[7]);
  const double first = (sums[1] - sums[5]) / std::numbers::sqrt2;
  const double second = (sums[3] - sums[7]) / std::numbers::sqrt2;
  const double lower =
      std::hypot(sums[0] - sums[4] - first + second, first + second - sums[2] + sums[6]);
  return std::abs(alternating) + (lower > 0.03 * coarse_error() ? lower / 3 : 0);
}

}  // namespace epiuq
