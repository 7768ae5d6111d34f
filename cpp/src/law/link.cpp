#include "law/link.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/point.hpp"

namespace epiuq {
namespace {

// Derived: exp of minus this is still a normal double.
constexpr double kMaxPivotExponent = 690;

double logistic(double origin, double complement, double shift) {
  const double decay = std::exp(-std::abs(shift));
  return shift < 0 ? origin * decay / (complement + origin * decay)
                   : origin / (origin + complement * decay);
}

// The C library's cube root may be several roundings off, which is more than the error of a narrow
// law allows for. One Newton step on the exact residual leaves half of one.
double cube_root(double x) {
  const double root = std::cbrt(x);
  const double square = root * root;
  const double residual = std::fma(square, root, -x) + std::fma(root, root, -square) * root;
  return std::isfinite(residual) ? root - residual / (3 * square) : root;
}

double logit_shift(double origin, double complement, double x) {
  if (x <= 0) return -kInfinity;
  if (x >= 1) return kInfinity;
  // The smaller of origin and complement is exact.
  const double difference = origin <= 0.5 ? x - origin : complement - (1 - x);
  const double change = difference / (origin * (1 - x));
  if (std::abs(change) < 0.5) return std::log1p(change);
  return std::log(x / origin) + std::log(complement / (1 - x));
}

}  // namespace

double Link::value(double level) const {
  switch (kind) {
    case Kind::logistic:
      return level == 0 ? origin : logistic(origin, origin_complement, sign * level);
    case Kind::exponential:
      return std::exp(level);
    case Kind::cube:
      return level > 0 ? level * level * level : 0;
    case Kind::endemic:
      if (level <= 0) return sign > 0 ? 0 : 1;
      return sign > 0 ? -std::expm1(-level) : std::exp(-level);
    case Kind::shift:
      break;
  }
  return origin + level;
}

double Link::level(double x) const {
  switch (kind) {
    case Kind::logistic:
      return sign * logit_shift(origin, origin_complement, x);
    case Kind::exponential:
      return x > 0 ? std::log(x) : -kInfinity;
    case Kind::cube:
      return x > 0 ? cube_root(x) : -kInfinity;
    case Kind::endemic:
      if (x < 0 || x >= 1) return (x < 0 ? -sign : sign) * kInfinity;
      return sign > 0 ? -std::log1p(-x) : -std::log(x);
    case Kind::shift:
      break;
  }
  return x - origin;
}

void Link::levels(std::span<const double> x, double* found) const {
  if (kind != Kind::logistic) {
    std::ranges::transform(x, found, [&](double at) { return level(at); });
    return;
  }
  std::fill(std::ranges::copy(x, found).out, found + padded(x.size()), origin);
  dispatch([&]<InstructionSet Set> { logit_kernel<Set>(*this, padded(x.size()), found); });
}

Pivot::Pivot(const Link& link, double near_level) : level(near_level) {
  const bool exponentiated = link.kind != Link::Kind::shift && link.kind != Link::Kind::cube;
  if (exponentiated) {
    // Neither the value nor its complement may underflow.
    const bool is_logistic = link.kind == Link::Kind::logistic;
    const double middle = is_logistic ? link.level(0.5) : 0;
    level = std::clamp(level, link.kind == Link::Kind::endemic ? 0 : middle - kMaxPivotExponent,
                       middle + kMaxPivotExponent);
  }
  if (!std::isfinite(level)) level = 0;
  value = link.value(level);
  complement = link.kind == Link::Kind::logistic
                   ? logistic(link.origin_complement, link.origin, -link.sign * level)
                   : 1 - value;
}

}  // namespace epiuq
