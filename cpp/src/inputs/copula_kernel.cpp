// Each component is drawn from its law given the earlier ones (the Rosenblatt transform).
// Probabilities travel with their complements, so both tails keep their digits.
#include "epiuq/inputs/space.hpp"
#include "numerics/lanes.hpp"

namespace epiuq {
namespace {

struct Probability {
  Dual below;
  Dual above;
};

Probability probability_of(const Dual& unbounded) {
  const Lanes z = xsimd::clip(unbounded.value, Lanes(-26.0), Lanes(26.0));
  const Lanes tail = normal_outer_tail(z);
  const Lanes slope =
      xsimd::select(z == unbounded.value, normal_density(z), Lanes(0.0)) * unbounded.slope;
  return {{xsimd::select(z < 0.0, tail, 1.0 - tail), slope},
          {xsimd::select(z < 0.0, 1.0 - tail, tail), -slope}};
}

Dual score_of(const Probability& p) {
  const Mask low = p.below.value < p.above.value;
  const Dual tail = choose(low, p.below, p.above);
  const Lanes depth = normal_depth(tail.value);
  const Dual inward{-depth, tail.slope / normal_density(depth)};
  return choose(low, inward, -inward);
}

// -log of the probability, and back.
Dual surprise_of(const Probability& p) {
  const Lanes lost = (1.0 - p.below.value) - p.above.value;
  const Lanes correction = xsimd::select(p.below.value > 0.5, lost / p.below.value, Lanes(0.0));
  return -log(p.below) - correction;
}

Probability probability_from_surprise(const Dual& surprise) {
  const Dual below = exp(-surprise);
  return {below, {-xsimd::expm1(-surprise.value), -below.slope}};
}

class Clayton {
 public:
  Clayton(double theta, const Probability& first)
      : theta_(theta), total_(surprise_of(first) * theta) {}

  Probability next(double earlier, const Probability& draw) {
    const Dual rise = surprise_of(draw) * (theta_ / (1 + earlier * theta_));
    // log1p(exp(total) * expm1(rise)), safe from overflow.
    total_ = total_ + rise;
    const Dual exponent = total_ + log(-expm1(-rise));
    const Mask large = exponent.value > 0.0;
    const Dual rest = log1p(exp(choose(large, -exponent, exponent)));
    return probability_from_surprise(choose(large, exponent + rest, rest) * (1 / theta_));
  }

 private:
  double theta_;
  Dual total_;  // log(1 + the sum of the generator's values so far).
};

class Gumbel {
 public:
  Gumbel(double theta, const Probability& first) : theta_(theta), radius_(surprise_of(first)) {}

  Probability next(double earlier, const Probability& draw) {
    const Dual target = surprise_of(draw);
    const double linear = earlier * theta_ - 1;
    const bool third = earlier > 1;
    const Lanes offset = radius_.value + (theta_ - 1);
    // Solves for the logarithm of the radius's growth, starting from above.
    Lanes growth = xsimd::min(xsimd::log1p(target.value / radius_.value),
                              target.value / (earlier * (theta_ - 1) + 1e-300));
    Lanes gain(0.0);
    Lanes slope(1.0);
    Mask active(true);
    for (int iteration = 0; iteration < 60 && xsimd::any(active); ++iteration) {
      gain = xsimd::select(active, radius_.value * xsimd::expm1(growth), gain);
      Lanes residual = gain + linear * growth - target.value;
      slope = radius_.value + gain + linear;
      if (third) {
        residual -= xsimd::log1p(gain / offset);
        slope -= (radius_.value + gain) / (offset + gain);
      }
      const Lanes step = xsimd::select(active, residual / slope, Lanes(0.0));
      growth -= step;
      active = xsimd::abs(step) > 1e-11 * xsimd::min(growth, Lanes(1.0));
    }
    Lanes pull = gain / radius_.value;
    if (third) pull *= 1.0 - (theta_ - 1) / (offset * (offset + gain));
    const Dual log_growth{growth, (target.slope - pull * radius_.slope) / slope};
    radius_ = radius_ * exp(log_growth);
    const Dual share = exp(log(-expm1(log_growth * -theta_)) * (1 / theta_));
    return probability_from_surprise(radius_ * share);
  }

 private:
  double theta_;
  Dual radius_;  // The theta-norm of the surprises so far.
};

class Frank {
 public:
  Frank(double theta, const Probability& first)
      : theta_(theta), product_(-expm1(first.below * -theta)), rest_(exp(first.below * -theta)) {}

  Probability next(double earlier, const Probability& draw) {
    const Dual cross = draw.below * product_;
    Dual factor = draw.below / (rest_ * draw.above + draw.below);
    Dual shortfall = rest_ * draw.above / (rest_ * draw.above + draw.below);
    if (earlier > 1) {
      const Dual root = sqrt(rest_ * rest_ + cross * 4.0);
      factor = draw.below * 2.0 / (rest_ * (rest_ + root) + cross * 2.0);
      shortfall = rest_ * draw.above * 2.0 / (rest_ + root + cross * 2.0);
    }
    rest_ = rest_ + product_ * shortfall;
    product_ = product_ * factor;
    return {invert(factor, shortfall, theta_), invert(shortfall, factor, -theta_)};
  }

 private:
  // The v with expm1(-theta v) / expm1(-theta) = factor.
  static Dual invert(const Dual& factor, const Dual& shortfall, double theta) {
    const Dual change = factor * xsimd::expm1(Lanes(-theta));
    const Dual direct = log(shortfall + factor * xsimd::exp(Lanes(-theta)));
    return choose(change.value > -0.5, log1p(change), direct) * (-1 / theta);
  }

  double theta_;
  Dual product_;  // expm1(-theta) times the factors so far, negated.
  Dual rest_;     // 1 - product_.
};

Dual read(const Column& column, std::size_t i) {
  return {load(&column.value[i]), load(&column.slope[i])};
}

void write(Column& column, std::size_t i, const Dual& score) {
  store(&column.value[i], score.value);
  store(&column.slope[i], score.slope);
}

template <class Family>
void archimedean(double theta, std::size_t components, std::size_t count, Column* const* columns) {
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    Family family(theta, probability_of(read(*columns[0], i)));
    for (std::size_t k = 1; k < components; ++k) {
      const Probability draw = probability_of(read(*columns[k], i));
      write(*columns[k], i, score_of(family.next(static_cast<double>(k), draw)));
    }
  }
}

void gaussian(const double* cholesky, std::size_t components, std::size_t count,
              Column* const* columns) {
  for (std::size_t row = components - 1; row > 0; --row) {
    for (std::size_t i = 0; i < count; i += Lanes::size) {
      Dual sum = constant(0.0);
      for (std::size_t k = 0; k <= row; ++k)
        sum = sum + read(*columns[k], i) * cholesky[row * components + k];
      write(*columns[row], i, sum);
    }
  }
}

}  // namespace

template <InstructionSet Set>
void copula_kernel(Dependence dependence, const double* parameters, std::size_t components,
                   std::size_t count, Column* const* columns) {
  if (dependence == Dependence::gaussian) gaussian(parameters, components, count, columns);
  if (dependence == Dependence::clayton)
    archimedean<Clayton>(*parameters, components, count, columns);
  if (dependence == Dependence::gumbel)
    archimedean<Gumbel>(*parameters, components, count, columns);
  if (dependence == Dependence::frank) archimedean<Frank>(*parameters, components, count, columns);
}

template void copula_kernel<kCompiledSet>(Dependence, const double*, std::size_t, std::size_t,
                                          Column* const*);

}  // namespace epiuq
