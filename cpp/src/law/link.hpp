// The link from a response y, chosen to be well conditioned, to the quantity x that the user sees.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>

#include "runtime/simd.hpp"

namespace epiuq {

struct Link {
  enum class Kind : std::uint8_t {
    shift,        // x = origin + y
    logistic,     // logit x = logit origin + sign y
    exponential,  // x = exp(y)
    cube,         // x = y^3, for y >= 0
    endemic,      // x = max(0, 1 - exp(-y)) if sign is 1, and 1 less that if it is -1
  };

  Kind kind = Kind::shift;
  double sign = 1;  // 1 if x rises with y, and -1 if it falls.
  double origin = 0;
  double origin_complement = 1;  // 1 - origin, for a logistic link.

  double value(double level) const;
  // The y that parts values up to x from those above; infinite if all lie on one side.
  double level(double x) const;
  // The same for up to kBatch points, to a rounding or two. `found` has room for whole lanes.
  void levels(std::span<const double> x, double* found) const;
  // |dy/dx|.
  double jacobian(double x) const {
    switch (kind) {
      case Kind::logistic:
        return 1 / (x * (1 - x));
      case Kind::exponential:
        return 1 / x;
      case Kind::cube:
        return std::cbrt(x) / (3 * x);
      case Kind::endemic:
        return 1 / (sign > 0 ? 1 - x : x);
      case Kind::shift:
        break;
    }
    return 1;
  }
};

// The point from which deviations are measured.
struct Pivot {
  double level;
  double value;
  double complement;

  Pivot(const Link& link, double near_level);
};

// Replaces each x by its level under a logistic link.
template <InstructionSet Set>
void logit_kernel(const Link& link, std::size_t count, double* x);

// Replaces each level by its value less the pivot's, with no cancellation.
template <InstructionSet Set>
void deviation_kernel(const Link& link, const Pivot& pivot, std::size_t count, double* levels);

}  // namespace epiuq
