#include "quadrature/trapezoid.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace epiuq {
namespace {

// Empirical: the spectrum decays slowly if its size at 3/4 of the highest frequency exceeds this
// share of that at 1/2. The second share of the size at 3/4 is then added to the error.
// Test: "a trapezoid sum's error estimate holds wherever a kink falls".
constexpr double kSlowSpectrumRatio = 0.03;
constexpr double kSlowSpectrumShare = 1.0 / 3;

// std::hypot is slow, and needed only where squares would underflow or overflow.
double length(double x, double y) {
  const double square = x * x + y * y;
  return square > 1e-290 && square < 1e290 ? std::sqrt(square) : std::hypot(x, y);
}

}  // namespace

double PhaseSums::coarse_error() const {
  return length(sums[0] - sums[2] + sums[4] - sums[6], sums[1] - sums[3] + sums[5] - sums[7]);
}

double PhaseSums::error() const { return error(lower_frequency(), coarse_error()); }

// The two lower frequencies are extrapolated to the highest, as if the spectrum decayed steadily.
double PhaseSums::error_in_any_phase() const {
  const double lower = lower_frequency();
  const double coarse = coarse_error();
  return std::max(error(lower, coarse), lower * std::min(1.0, lower / coarse));
}

// The alternating sum is the difference from the rule with twice the step, but it can vanish by
// accident. That matters where the spectrum decays slowly, as at a kink or the end of a support.
// There the size of a slightly lower frequency, which has two phases, stands in for it.
double PhaseSums::error(double lower, double coarse) const {
  const double alternating =
      (sums[0] + sums[2] + sums[4] + sums[6]) - (sums[1] + sums[3] + sums[5] + sums[7]);
  return std::abs(alternating) +
         (lower > kSlowSpectrumRatio * coarse ? kSlowSpectrumShare * lower : 0);
}

double PhaseSums::lower_frequency() const {
  const double first = (sums[1] - sums[5]) * (std::numbers::sqrt2 / 2);
  const double second = (sums[3] - sums[7]) * (std::numbers::sqrt2 / 2);
  return length(sums[0] - sums[4] - first + second, first + second - sums[2] + sums[6]);
}

}  // namespace epiuq
