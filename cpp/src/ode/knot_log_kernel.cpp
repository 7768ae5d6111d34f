#include "ode/interpreter.hpp"
#include "ode/knot_log.hpp"

namespace epiuq::compartments {
namespace {

// Of the lanes of both halves.
FloatLanes logged_value(const KnotSpan& span, std::size_t knot, std::size_t k) {
  const std::size_t lane = k * FloatLanes::size;
  return FloatLanes::load_aligned(
      &span.rows[knot * span.stride + lane / kWidth].values[lane % kWidth]);
}

FloatLanes logged_slope(const KnotSpan& span, std::size_t knot, std::size_t k) {
  const std::size_t lane = k * FloatLanes::size;
  return FloatLanes::load_aligned(
      &span.rows[knot * span.stride + lane / kWidth].slopes[lane % kWidth]);
}

// A counter's values are counts over single steps, so those of the steps that are joined add up.
FloatLanes joined_value(const KnotSpan& span, std::size_t from, std::size_t to, std::size_t k) {
  FloatLanes value = logged_value(span, to, k);
  for (std::size_t knot = from + 1; knot < to && span.is_counter; ++knot)
    value += logged_value(span, knot, k);
  return value;
}

}  // namespace

// A cubic errs in proportion to (4 s (1 - s))^2 at the share s of its length, so knots that all lie
// near the ends must fit better. A counter's error is that of its rate, which is about three times
// the count's error over the length.
template <InstructionSet Set>
bool is_one_cubic_kernel(const KnotSpan& span, double rtol) {
  const double start = span.knots[0].latest;
  const double length = span.knots[span.steps].latest - start;
  const double speed = 1 / length;
  double seen = 0;
  for (std::size_t knot = 1; knot < span.steps; ++knot) {
    const double share = (span.knots[knot].latest - start) * speed;
    seen = seen > 4 * share * (1 - share) ? seen : 4 * share * (1 - share);
  }
  const auto allowed = static_cast<float>(rtol * seen * seen * (span.is_counter ? length / 3 : 1));
  std::array<FloatLanes, kVectors> from;
  std::array<FloatLanes, kVectors> rise;
  std::array<FloatLanes, kVectors> reached;
  for (std::size_t k = 0; k < kVectors; ++k) {
    reached[k] = from[k] = span.is_counter ? FloatLanes(0.0F) : logged_value(span, 0, k);
    rise[k] = joined_value(span, 0, span.steps, k) - from[k];
  }
  for (std::size_t knot = 1; knot < span.steps; ++knot) {
    const HermiteWeights weights((span.knots[knot].latest - start) * speed, length);
    xsimd::batch_bool<float> fits(true);
    for (std::size_t k = 0; k < kVectors; ++k) {
      const FloatLanes value = logged_value(span, knot, k);
      reached[k] = span.is_counter ? reached[k] + value : value;
      const FloatLanes cubic = weights.cubic(from[k], rise[k], logged_slope(span, 0, k),
                                             logged_slope(span, span.steps, k));
      const FloatLanes size = span.is_counter ? logged_slope(span, knot, k) : value;
      fits = fits & (xsimd::abs(cubic - reached[k]) <= allowed * xsimd::abs(size));
    }
    if (!xsimd::all(fits)) return false;
  }
  return true;
}

template <InstructionSet Set>
void keep_knots_kernel(const KnotSpan& span, const std::size_t* kept, std::size_t count,
                       KnotRows* to) {
  const KnotSpan own = span;  // A store to any vector may alias the caller's.
  for (std::size_t place = 0, from = 0; place < count; from = kept[place++]) {
    const std::size_t knot = kept[place];
    for (std::size_t k = 0; k < kVectors; ++k) {
      const std::size_t lane = k * FloatLanes::size;
      KnotRows& rows = to[lane / kWidth * count + place];
      joined_value(own, from, knot, k).store_aligned(&rows.values[lane % kWidth]);
      logged_slope(own, knot, k).store_aligned(&rows.slopes[lane % kWidth]);
    }
  }
}

template bool is_one_cubic_kernel<kCompiledSet>(const KnotSpan&, double);
template void keep_knots_kernel<kCompiledSet>(const KnotSpan&, const std::size_t*, std::size_t,
                                              KnotRows*);

}  // namespace epiuq::compartments
