// What every method does with a batch of paths in SIMD lanes, and the step in discrete time.
#include "ode/rates.hpp"

namespace epiuq::compartments {
namespace {

// Keeps the mantissa of a number below 2^-200 near 1, and gives any other number the exponent 0.
ScaledLanes normalised(ScaledLanes x) {
  x.exponent = xsimd::select(x.mantissa == 0.0, Lanes(0.0), x.exponent);
  for (int round = 0; round < 6; ++round) {
    const Lanes size = xsimd::abs(x.mantissa);
    const Lanes lowered = xsimd::select((size > 1.0) & (x.exponent < 0.0),
                                        xsimd::min(-x.exponent, Lanes(200.0)), Lanes(0.0));
    const Lanes shift = xsimd::select((size > 0.0) & (size < 0x1p-200), Lanes(-200.0), lowered);
    if (xsimd::all(shift == 0.0)) break;
    x = {x.mantissa * two_to_the(-shift), x.exponent + shift};
  }
  return x;
}

// Adds the slopes to the amounts. Returns whether all are plainly sound: above the level of a
// trough, and far from overflow.
bool move_plain(BatchState& batch) {
  Lanes least = kDivergedTotal;
  Lanes total = 0.0;
  const Row* slope = batch.slopes;
  for (Row *state = batch.state, *end = state + batch.amounts; state != end; ++state, ++slope) {
    Lanes own = 0.0;
    for (std::size_t k = 0; k < kVectors; ++k) {
      const Lanes amount = get(*state, k) + get(*slope, k);
      put(*state, k, amount);
      least = xsimd::min(least, amount);
      own += amount;
    }
    total += own;
  }
  Mask sound = total < kDivergedTotal;
  for (std::size_t k = 0; k < kVectors; ++k) sound = sound & (least >= get(batch.troughs.level, k));
  return xsimd::all(sound);
}

// Adds the net flows to amounts that have exponents, and leaves the counts in their slopes.
void move_scaled(BatchState& batch) {
  const ScaledRows state = scaled_registers(batch);
  for (std::size_t k = 0; k < kVectors; ++k) {
    for (std::size_t i = 0; i < batch.amounts; ++i) {
      state.write(i, k, normalised(scaled_sum(state.read(i, k), 1, net_flows(batch).read(i, k))));
      if (xsimd::any(state.read(i, k).exponent != 0.0)) batch.troughs.is_near = true;
    }
    for (std::size_t i = batch.amounts; i < batch.compartments; ++i)
      put(batch.slopes[i], k, unscaled(net_flows(batch).read(i, k)));
  }
}

// Once its answer is known, a path may leave the range or diverge without harm.
void check_step(BatchState& batch, std::size_t k) {
  const Mask runs = get(batch.running, k) > 0.0;
  const Lanes deficit = get(batch.deficit, k);
  const Lanes had_diverged = get(batch.diverged, k);
  const Mask diverged =
      batch.troughs.any
          ? check_amounts(
                batch, k,
                [&](std::size_t i) { return unscaled(scaled_registers(batch).read(i, k)); })
          : check_amounts(batch, k, [&](std::size_t i) { return get(batch.state[i], k); });
  put(batch.deficit, k, xsimd::select(runs, get(batch.deficit, k), deficit));
  put(batch.diverged, k, xsimd::select(runs, get(batch.diverged, k), had_diverged));
  if (xsimd::none(diverged)) return;
  put(batch.running, k, xsimd::select(diverged, Lanes(0.0), get(batch.running, k)));
  for (std::size_t i = 0; i < batch.amounts; ++i)
    put(batch.state[i], k,
        xsimd::select(diverged, Lanes(std::numeric_limits<double>::quiet_NaN()),
                      get(batch.state[i], k)));
}

}  // namespace

template <InstructionSet Set>
void Kernels<Set>::run(const Instruction* code, std::size_t instructions, Row* registers) {
  run_code({code, code + instructions}, registers);
}

template <InstructionSet Set>
bool Kernels<Set>::advance(BatchState& batch) {
  set_clock(batch, 0);
  batch.troughs.is_near = false;
  bool is_sound = false;
  if (batch.troughs.any) {
    find_net_flows(batch);
    move_scaled(batch);
  } else {
    find_plain_slopes(batch, batch.slopes);
    is_sound = move_plain(batch);
  }
  for (std::size_t k = 0; k < kVectors && !is_sound; ++k) check_step(batch, k);
  for (std::size_t i = batch.amounts; i < batch.compartments; ++i) {
    Row& total = batch.totals[i - batch.amounts];
    for (std::size_t k = 0; k < kVectors; ++k)
      put(total, k, get(total, k) + get(batch.slopes[i], k));
  }
  const Lanes time = get(batch.time, 0) + 1.0;
  Mask any(false);
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Mask runs = get(batch.running, k) > 0.0;
    put(batch.time, k, time);
    put(batch.step_end, k, xsimd::select(runs, time, Lanes(-1.0)));
    any = any | runs;
  }
  return xsimd::any(any);
}

template <InstructionSet Set>
void Kernels<Set>::total(const BatchState& batch, const std::uint32_t* members, std::size_t count,
                         Row& sum) {
  const Row* const state = batch.state;
  for (std::size_t k = 0; k < kVectors; ++k) put(sum, k, get(state[members[0]], k));
  for (std::size_t i = 1; i < count; ++i)
    for (std::size_t k = 0; k < kVectors; ++k) put(sum, k, get(sum, k) + get(state[members[i]], k));
}

template <InstructionSet Set>
void Kernels<Set>::restart(BatchState& batch) {
  for (std::size_t i = 0; i < batch.compartments; ++i) batch.registers[i] = batch.state[i];
  find_slopes(batch, 0, batch.slopes);
}

template <InstructionSet Set>
bool Kernels<Set>::is_running(const BatchState& batch) {
  Lanes count = 0.0;
  for (std::size_t k = 0; k < kVectors; ++k) count += get(batch.running, k);
  return xsimd::any(count > 0.0);
}

template <InstructionSet Set>
bool Kernels<Set>::is_at_stop(const BatchState& batch) {
  Mask found(false);
  for (std::size_t k = 0; k < kVectors; ++k)
    found = found | ((get(batch.running, k) > 0.0) & (get(batch.time, k) >= get(batch.stop, k)));
  return xsimd::any(found);
}

template struct Kernels<kCompiledSet>;

}  // namespace epiuq::compartments
