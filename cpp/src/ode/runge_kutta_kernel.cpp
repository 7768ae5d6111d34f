// What lockstep does with the rows of a StepCode, beside running it.
#include "ode/event_locator.hpp"
#include "ode/fading.hpp"
#include "ode/interpreter.hpp"
#include "ode/lockstep_state.hpp"

namespace epiuq::compartments {
namespace {

using FloatMask = xsimd::batch_bool<float>;

// Empirical: an empty compartment's errors are absolute until it holds this share of the smallest
// positive start. See the benchmarks.
constexpr float kSeedShare = 1e-3F;
// Empirical: an amount counts as negative below this share of that first floor. See the audit.
constexpr float kNegativeShare = 1e-3F;
// Derived: single precision ends at 1e-38 and 3e38. These leave room for the steps between two
// reviews, and for products.
constexpr float kLeastFloatFloor = 1e-35F;
constexpr float kLeastFloatShare = 1e-28F;
constexpr float kLargestFloat = 1e18F;

// A vector of one of a solved compartment's rows.
FloatLanes get(const LockstepState& state, std::size_t i, Part part, std::size_t k) {
  return get(state.registers[register_of(i, part)], k);
}

void read_clock(const LockstepState& state, const LockstepTimes& times) {
  FloatRow& clock = state.registers[kClockRegister];
  for (std::size_t half = 0; half < times.size(); ++half)
    for (std::size_t k = 0; k < kVectors; ++k)
      store_narrowed(&clock[half * kWidth + k * Lanes::size], state.t0 + get(times[half], k));
}

// Of a trial step. What no rate reads is Simpson's rule on the others, and is as accurate as they.
double largest_error(const LockstepState& state) {
  std::array<FloatLanes, kVectors> squares;
  squares.fill(0.0F);
  for (std::size_t i = 0; i < state.driving; ++i) {
    for (std::size_t k = 0; k < kVectors; ++k) {
      const FloatLanes least =
          xsimd::max(get(state, i, Part::start, k), get(state, i, Part::floor, k));
      const FloatLanes size = xsimd::max(least, xsimd::abs(get(state, i, Part::amount, k)));
      const FloatLanes gap = get(state, i, Part::slope, k) - get(state, i, Part::last_stage, k);
      const FloatLanes ratio = gap * rough_inverse(size);
      squares[k] = xsimd::fma(ratio, ratio, squares[k]);
    }
  }
  for (std::size_t k = 0; k < kVectors; ++k) {
    const FloatLanes step = get(state.registers[kStepRegister], k);
    const FloatLanes error = squares[k] * (step * step * (1.0F / 36));
    // What is no number counts as a large error.
    squares[k] = xsimd::select(error < 1.0F, error, FloatLanes(1.0F));
  }
  for (std::size_t left = kVectors / 2; left > 0; left /= 2)
    for (std::size_t k = 0; k < left; ++k) squares[k] = xsimd::max(squares[k], squares[k + left]);
  return largest_lane(squares[0]);
}

// The lanes whose outbreak is over; see ode/fading.hpp.
FloatMask faded_lanes(const LockstepState& state, std::size_t k, const FloatLanes& left) {
  FloatMask faded = left > 0.0F;
  const FloatLanes least = static_cast<float>(kFadedShare) * get(state.unit, k);
  for (std::size_t i = 0; i < state.amounts && xsimd::any(faded); ++i) {
    const FloatLanes change = left * get(state, i, Part::slope, k);
    faded = faded & (xsimd::abs(change) < least) &
            (change <= static_cast<float>(kSteadyShare) * get(state, i, Part::amount, k));
  }
  return faded;
}

bool empty_faded_lanes(LockstepState& state) {
  FloatRow left;
  for (std::size_t half = 0; half < state.time.size(); ++half)
    for (std::size_t k = 0; k < kVectors; ++k)
      store_narrowed(&left[half * kWidth + k * Lanes::size],
                     xsimd::select(get(state.stop[half], k) < state.horizon, Lanes(0.0),
                                   state.horizon - get(state.time[half], k)));
  FloatMask emptied(false);
  for (std::size_t k = 0; k < kVectors; ++k) {
    const FloatMask faded = faded_lanes(state, k, get(left, k));
    for (std::size_t i = 0; i < state.amounts && xsimd::any(faded); ++i) {
      const FloatLanes amount = get(state, i, Part::amount, k);
      const FloatLanes loss = -get(left, k) * get(state, i, Part::slope, k);
      const FloatMask dwindles = faded & (loss > static_cast<float>(kSteadyShare) * amount);
      put(state.registers[register_of(i, Part::amount)], k,
          xsimd::select(dwindles, FloatLanes(0.0F), amount));
      emptied = emptied | dwindles;
    }
  }
  return xsimd::any(emptied);
}

}  // namespace

template <InstructionSet Set>
void row_program_kernel(const RowProgram::View& program, FloatRow* rows) {
  for (const RowProgram::Block* block = program.begin; block != program.end; ++block) {
    if (block->code.begin != block->code.end) run_code(block->code, rows, program.products);
    if (block->loop != nullptr) block->loop(rows, program.constants, rows + program.scratch);
  }
}

template <InstructionSet Set>
void RungeKutta<Set>::take_registers(LockstepState& state, const Copy* copies, std::size_t count,
                                     const Row* halves, std::size_t stride) {
  for (const Copy* copy = copies; copy != copies + count; ++copy)
    for (std::size_t half = 0; half < state.time.size(); ++half)
      for (std::size_t k = 0; k < kVectors; ++k)
        store_narrowed(&state.registers[copy->to][half * kWidth + k * Lanes::size],
                       get(halves[half * stride + copy->from], k));
}

template <InstructionSet Set>
double RungeKutta<Set>::start(LockstepState& state) {
  FloatLanes fastest = 0.0F;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const FloatLanes unit = get(state.unit, k);
    FloatLanes seed = unit;
    for (std::size_t i = 0; i < state.amounts; ++i) {
      const FloatLanes amount = get(state, i, Part::amount, k);
      const FloatLanes size = xsimd::select(amount > 0.0F, amount, unit);
      seed = xsimd::min(seed, size);
      fastest = xsimd::max(fastest, xsimd::abs(get(state, i, Part::slope, k)) / size);
    }
    put(state.first_floor, k, kSeedShare * seed);
    for (std::size_t i = 0; i < state.amounts; ++i)
      put(state.registers[register_of(i, Part::floor)], k, kSeedShare * seed);
  }
  return largest_lane(fastest);
}

template <InstructionSet Set>
void RungeKutta<Set>::restart(LockstepState& state) {
  read_clock(state, state.time);
  row_program_kernel<Set>(state.slopes, state.registers);
}

template <InstructionSet Set>
std::array<double, 2> RungeKutta<Set>::stop_range(const LockstepState& state) {
  Lanes first = get(state.stop[0], 0);
  Lanes last = first;
  for (const Row& stops : state.stop) {
    for (std::size_t k = 0; k < kVectors; ++k) {
      first = xsimd::min(first, get(stops, k));
      last = xsimd::max(last, get(stops, k));
    }
  }
  return {xsimd::reduce_min(first), xsimd::reduce_max(last)};
}

template <InstructionSet Set>
TrialStep RungeKutta<Set>::plan(LockstepState& state, double target) {
  Lanes earliest = target;
  Lanes latest = 0.0;
  Lanes longest = 0.0;
  Mask meets(false);
  for (std::size_t half = 0; half < state.time.size(); ++half) {
    for (std::size_t k = 0; k < kVectors; ++k) {
      const Lanes time = get(state.time[half], k);
      const Lanes stop = get(state.stop[half], k);
      const Lanes end = xsimd::max(time, xsimd::min(stop, Lanes(target)));
      put(state.step_end[half], k, end);
      store_narrowed(&state.registers[kStepRegister][half * kWidth + k * Lanes::size], end - time);
      earliest = xsimd::min(earliest, end);
      latest = xsimd::max(latest, end);
      longest = xsimd::max(longest, end - time);
      meets = meets | ((end >= stop) & (stop < state.horizon));
    }
  }
  read_clock(state, state.step_end);
  return {xsimd::reduce_min(earliest), xsimd::reduce_max(latest), xsimd::reduce_max(longest),
          xsimd::any(meets)};
}

template <InstructionSet Set>
void RungeKutta<Set>::plan_together(LockstepState& state, double from, double to) {
  FloatRow* const registers = state.registers;
  const FloatLanes clock = static_cast<float>(state.t0 + to);
  for (std::size_t k = 0; k < kVectors; ++k) {
    put(registers[kStepRegister], k, static_cast<float>(to - from));
    put(registers[kClockRegister], k, clock);
  }
}

template <InstructionSet Set>
double RungeKutta<Set>::attempt(LockstepState& state) {
  row_program_kernel<Set>(state.step, state.registers);
  return largest_error(state);
}

template <InstructionSet Set>
double RungeKutta<Set>::event_change(EventFunction::Kind kind, const FloatRow& before,
                                     const FloatRow& now) {
  FloatLanes largest = 0.0F;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const FloatLanes change =
        xsimd::abs(get(now, k) - get(before, k)) / allowed_change(kind, get(before, k));
    largest = xsimd::select(change > largest, change, largest);
  }
  return largest_lane(largest);
}

template <InstructionSet Set>
void RungeKutta<Set>::reject(LockstepState& state) {
  for (std::size_t i = 0; i < state.amounts; ++i)
    state.registers[register_of(i, Part::amount)] = state.registers[register_of(i, Part::start)];
  restart(state);
}

template <InstructionSet Set>
void RungeKutta<Set>::sum_curve(const LockstepState& state, const std::uint32_t* members,
                                std::size_t count, KnotRows* halves) {
  std::array<FloatLanes, kVectors> values;
  values.fill(0.0F);
  std::array<FloatLanes, kVectors> slopes = values;
  for (const std::uint32_t* i = members; i != members + count; ++i) {
    for (std::size_t k = 0; k < kVectors; ++k) {
      values[k] += get(state, *i, Part::amount, k);
      slopes[k] += get(state, *i, Part::slope, k);
    }
  }
  for (std::size_t k = 0; k < kVectors; ++k) {
    KnotRows& half = halves[k * FloatLanes::size / kWidth];
    values[k].store_aligned(&half.values[k * FloatLanes::size % kWidth]);
    slopes[k].store_aligned(&half.slopes[k * FloatLanes::size % kWidth]);
  }
}

template <InstructionSet Set>
Review RungeKutta<Set>::review(LockstepState& state, bool may_fade) {
  const bool emptied = may_fade && empty_faded_lanes(state);
  FloatMask is_fit(true);
  for (std::size_t k = 0; k < kVectors; ++k) {
    const FloatLanes least = kLeastFloatShare * xsimd::max(get(state.unit, k), FloatLanes(1.0F));
    const FloatLanes lowest = -kNegativeShare * get(state.first_floor, k);
    for (std::size_t i = 0; i < state.amounts; ++i) {
      const FloatLanes amount = get(state, i, Part::amount, k);
      const FloatMask is_empty = amount == 0.0F;
      const FloatMask falls = get(state, i, Part::slope, k) < 0.0F;
      is_fit = is_fit & (amount >= lowest) & (amount < kLargestFloat) &
               (is_empty | (amount > least) | !falls);
      const FloatLanes floor = get(state, i, Part::floor, k);
      put(state.registers[register_of(i, Part::floor)], k,
          xsimd::select(is_empty, get(state.first_floor, k),
                        xsimd::select(amount > floor, FloatLanes(kLeastFloatFloor), floor)));
    }
  }
  return !xsimd::all(is_fit) ? Review::unfit : emptied ? Review::emptied : Review::fine;
}

template struct RungeKutta<kCompiledSet>;
template void row_program_kernel<kCompiledSet>(const RowProgram::View&, FloatRow*);

}  // namespace epiuq::compartments
