// A Dormand-Prince step of a batch of paths, under the PI step-size controller of Gustafsson
// (1991), which keeps steps steady where stability limits them:
//   err^2 = sum_i (error_i / (rtol (|x_i| + floor_i)))^2,  h_new = safety h err^(-5/32) old^(1/16).
// The step is accepted if err <= 1. The division and the powers are approximated, for speed.
#include <utility>

#include "ode/rates.hpp"

namespace epiuq::compartments {
namespace {

namespace dp = dormand_prince;

// Empirical: the controller's safety factor, and bounds on err^2 that keep a step within about ten
// times the last. They trade rejected steps against short ones. See the benchmarks.
constexpr double kStepSafety = 0.92;
constexpr double kLeastSquaredError = 1e-14;
constexpr double kLargestSquaredError = 1e12;
constexpr double kLeastOldError = 1e-4;

// Empirical (test_a_century_of_sir_waves): two shares of the population.
// Below the first, a compartment that is not carried on a scale of its
// own is emptied, as subnormal numbers are slow. Below the second, its errors are absolute.
constexpr double kEmpty = 1e-200;
constexpr double kLeastFloor = 1e-120;

// Empirical: a counter's error is relative to this many times its count in the step, which leaves
// the steps about as long as the compartments alone would. Test:
// test_late_counts_keep_their_digits.
constexpr double kCounterSlack = 4;

// Derived: the shortest step that is sure to move the clock, as a share of the time gone by.
constexpr double kShortestStepShare = 4 * kRounding;

using Bits = xsimd::batch<std::uint64_t>;
constexpr std::uint64_t kOne = 0x3FF0000000000000;

// x^(-5/64) old^(1/32), for squared errors, in the manner of `rough_inverse`.
Lanes rough_growth(const Lanes& x, const Lanes& old) {
  const Bits bits = xsimd::bitwise_cast<std::uint64_t>(x);
  return xsimd::bitwise_cast<double>(Bits(kOne + (kOne >> 5U) + (kOne >> 6U)) - (bits >> 4) -
                                     (bits >> 6) + (xsimd::bitwise_cast<std::uint64_t>(old) >> 5));
}

// The sum of a compartment's first `Count` stages, without those whose weight is zero.
template <std::size_t Count, class Weight>
Lanes combine_stages(const Row* slopes, std::size_t stride, std::size_t k, Weight weight) {
  Lanes sum = weight(0) * get(*slopes, k);
  [&]<std::size_t... Stage>(std::index_sequence<Stage...>) {
    ((sum = weight(Stage + 1) == 0
                ? sum
                : sum + weight(Stage + 1) * get(slopes[(Stage + 1) * stride], k)),
     ...);
  }(std::make_index_sequence<Count - 1>());
  return sum;
}

template <std::size_t Stage>
void take_stage(const BatchState& batch) {
  constexpr bool is_last = Stage + 1 == dp::kStages;
  const std::size_t count = batch.compartments;
  for (std::size_t i = 0; i < count; ++i) {
    // No rate reads the others, so only their value at the end of the step is wanted.
    if (!is_last && batch.drives[i] == 0 && !batch.troughs.any) continue;
    const Row* const slopes = batch.slopes + i;
    const Row& state = batch.state[i];
    Row& stage = batch.registers[i];
    for (std::size_t k = 0; k < kVectors; ++k) {
      const Lanes slope = combine_stages<Stage>(
          slopes, count, k, [](std::size_t earlier) { return dp::kTableau[Stage][earlier]; });
      put(stage, k, get(state, k) + get(batch.step, k) * slope);
    }
  }
  find_slopes(batch, dp::kTimes[Stage], batch.slopes + Stage * count);
  if constexpr (!is_last) take_stage<Stage + 1>(batch);
}

Lanes counter_size(const BatchState& batch, std::size_t i, std::size_t k) {
  const Row& last = batch.slopes[(dp::kStages - 1) * batch.compartments + i];
  return kCounterSlack * get(batch.step, k) *
         xsimd::max(xsimd::abs(get(batch.slopes[i], k)), xsimd::abs(get(last, k)));
}

Lanes amount_size(const BatchState& batch, std::size_t i, std::size_t k) {
  const Lanes from = xsimd::abs(get(batch.state[i], k));
  const Lanes size =
      xsimd::max(from, xsimd::abs(get(batch.registers[i], k))) + get(batch.floors[i], k);
  if (!batch.troughs.any) return size;
  // A logarithm's error is the amount's relative error, and cannot be less than its rounding.
  return xsimd::select(get(batch.troughs.logged[i], k) > 0.0,
                       1.0 + kRounding * from * get(batch.inverse_rtol, k), size);
}

// The sums over the compartments of (error / (step size))^2.
std::array<Lanes, kVectors> squared_errors(const BatchState& batch) {
  std::array<Lanes, kVectors> squares;
  for (Lanes& lanes : squares) lanes = 0.0;
  const auto add = [&](std::size_t i, std::size_t k, const Lanes& size) {
    const Lanes gap =
        combine_stages<dp::kStages>(batch.slopes + i, batch.compartments, k,
                                    [](std::size_t stage) { return dp::kError[stage]; });
    const Lanes ratio = gap * get(batch.step, k) * rough_inverse(size);
    squares[k] += ratio * ratio;
  };
  for (std::size_t i = 0; i < batch.amounts; ++i)
    for (std::size_t k = 0; k < kVectors; ++k) add(i, k, amount_size(batch, i, k));
  for (std::size_t i = batch.amounts; i < batch.compartments; ++i)
    for (std::size_t k = 0; k < kVectors; ++k)
      add(i, k, counter_size(batch, i, k) + get(batch.floors[i], k));
  return squares;
}

}  // namespace

template <InstructionSet Set>
void DormandPrince<Set>::attempt(BatchState& batch) {
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Lanes time = get(batch.time, k);
    const Lanes step =
        xsimd::min(xsimd::max(get(batch.proposed_step, k), kShortestStepShare * time),
                   xsimd::min(get(batch.stop, k) - time, get(batch.max_step, k)));
    put(batch.step, k, xsimd::select(get(batch.running, k) > 0.0, step, Lanes(0.0)));
  }
  take_stage<1>(batch);
  const std::array<Lanes, kVectors> errors = squared_errors(batch);
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Lanes time = get(batch.time, k);
    const Lanes step = get(batch.step, k);
    const Lanes stop = get(batch.stop, k);
    const Lanes scale = get(batch.inverse_rtol, k);
    const Lanes squares = kLeastSquaredError + errors[k] * scale * scale;
    const Mask good = (get(batch.running, k) > 0.0) &
                      ((squares <= 1.0) | (step <= 2 * kShortestStepShare * time + 1e-300));
    const Lanes end = xsimd::select(step < stop - time, xsimd::min(time + step, stop), stop);
    put(batch.step_end, k, xsimd::select(good, end, Lanes(-1.0)));
    // A step that was cut short for another reason says nothing of how long one may be.
    const Lanes proposed_step = get(batch.proposed_step, k);
    const Lanes capped =
        xsimd::select(squares < kLargestSquaredError, squares, Lanes(kLargestSquaredError));
    const Lanes old = xsimd::max(get(batch.last_error, k), Lanes(kLeastOldError));
    put(batch.last_error, k, xsimd::select(good & (step >= proposed_step), capped, old));
    const Lanes growth = kStepSafety * rough_growth(capped, old);
    put(batch.proposed_step, k,
        xsimd::select(good & (step < proposed_step), proposed_step, step * growth));
  }
}

template <InstructionSet Set>
void DormandPrince<Set>::dense_output(const BatchState& batch, std::size_t compartment,
                                      Row* quartic, bool add) {
  const Row* const slopes = batch.slopes + compartment;
  const std::size_t stride = batch.compartments;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const auto terms = dp::dense(get(batch.state[compartment], k),
                                 get(batch.registers[compartment], k), get(batch.step, k),
                                 [&](std::size_t stage) { return get(slopes[stage * stride], k); });
    for (std::size_t power = 0; power < terms.size(); ++power)
      put(quartic[power], k, add ? get(quartic[power], k) + terms[power] : terms[power]);
  }
}

template <InstructionSet Set>
void DormandPrince<Set>::commit(BatchState& batch) {
  Row* const slopes = batch.slopes;
  Row* const state = batch.state;
  Row* const floors = batch.floors;
  const Row* const ends = batch.registers;
  const Row* const last = slopes + (dp::kStages - 1) * batch.compartments;
  const bool has_troughs = batch.troughs.any;
  batch.troughs.is_near = false;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Mask taken = get(batch.step_end, k) >= 0.0;
    const Lanes least_floor = kLeastFloor * get(batch.unit, k);
    const Lanes empty = kEmpty * get(batch.unit, k);
    const auto next_floor = [&](std::size_t i, const Lanes& size) {
      const Lanes floor = get(floors[i], k);
      return xsimd::select(size > floor, least_floor, floor);
    };
    for (std::size_t i = batch.amounts; i < batch.compartments; ++i) {
      const Lanes size = xsimd::select(taken, counter_size(batch, i, k), Lanes(0.0));
      Row& total = batch.totals[i - batch.amounts];
      put(total, k, get(total, k) + xsimd::select(taken, get(ends[i], k), Lanes(0.0)));
      put(slopes[i], k, xsimd::select(taken, get(last[i], k), get(slopes[i], k)));
      // A flow that has stopped will start again from nothing, unless it has only underflowed.
      const Mask stopped = taken & (size == 0.0) & Mask(!has_troughs);
      put(floors[i], k, xsimd::select(stopped, get(batch.first_floor, k), next_floor(i, size)));
    }
    check_amounts(batch, k, [&](std::size_t i) {
      put(slopes[i], k, xsimd::select(taken, get(last[i], k), get(slopes[i], k)));
      Lanes amount = xsimd::select(taken, get(ends[i], k), get(state[i], k));
      put(state[i], k, xsimd::select(xsimd::abs(amount) < empty, Lanes(0.0), amount));
      // A logarithm counts as an amount of zero, unless it is no number.
      if (has_troughs)
        amount = xsimd::select(get(batch.troughs.logged[i], k) > 0.0, 0.0 * amount, amount);
      put(floors[i], k, next_floor(i, amount));
      return amount;
    });
    const Lanes time = xsimd::max(get(batch.time, k), get(batch.step_end, k));
    put(batch.time, k, time);
    put(batch.running, k,
        xsimd::select((time < batch.horizon) & (get(batch.diverged, k) == 0.0),
                      get(batch.running, k), Lanes(0.0)));
  }
}

template struct DormandPrince<kCompiledSet>;

}  // namespace epiuq::compartments
