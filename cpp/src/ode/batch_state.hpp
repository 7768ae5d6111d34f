// The state of a batch of paths, one in each SIMD lane, and the kernels that advance it.
#pragma once

#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>

#include "ode/dormand_prince.hpp"
#include "program/row_program.hpp"
#include "runtime/simd.hpp"

namespace epiuq::compartments {

// Empirical: at this width, decoding an instruction costs little beside running it. See the
// benchmarks.
inline constexpr std::size_t kWidth = 32;

struct alignas(64) Row : std::array<double, kWidth> {};

// In single precision, a row holds twice as many paths.
inline constexpr std::size_t kHalves = kFloatWidth / kWidth;

// Compartments too small for a double's range, or for long steps. In continuous time the state
// holds their logarithms; in discrete time it holds mantissas. See LogScale.
struct Troughs {
  bool any = false;          // Whether rates are computed with exponents.
  bool is_near = false;      // Whether the last step left an amount below the level.
  Row* exponents = nullptr;  // For each register.
  Row* logged = nullptr;     // For each compartment: 1 if its state is a logarithm, else 0.
  Row* stage = nullptr;      // Keeps the state while the registers hold mantissas.
  Row* net = nullptr;        // The latest net flows: all the mantissas, and then the exponents.
  Row level{};
};

// A discontinuity whose event function depends on the state. Its roots form the switching surface.
struct SlidingDiscontinuity {
  std::uint32_t held;   // The register of its step().
  std::uint32_t speed;  // The register of its event function's time derivative.
  // The value of step() before the surface and after it, or -1 for a path that does not slide on
  // it.
  std::array<Row, 2> sides;
  // For one discontinuity of each sliding path, the jump in step() across the surface. Otherwise 0.
  Row sense;
};

// Paths that a switching surface attracts from both sides. See SlidingMotion.
struct Sliding {
  bool any = false;
  const SlidingDiscontinuity* discontinuities = nullptr;
  std::size_t count = 0;
  Code code{};  // Of the Tangents.
  std::uint32_t direction = 0;
  Row* slopes = nullptr;  // On the side from which the path came.
  Row* speeds = nullptr;  // Across the surface, on each side of it, at the latest stage.
};

// Times count from the start. A compartment's rows follow one another.
struct BatchState {
  // The tape's parts as plain arrays, for the kernels.
  Code rate_code;
  Code fused_code;
  const Instruction* fused_slopes;
  const Product* products;
  const Transfer* transfers;
  const std::uint32_t* transfer_ends;
  const std::uint8_t* drives;

  std::size_t compartments;
  std::size_t amounts;  // The compartments before the counters.
  std::size_t stages;
  double t0;
  double horizon;

  Row* registers;
  Row* state;   // In discrete time, the first registers. A counter starts each step at zero.
  Row* slopes;  // For each stage and compartment.
  Row* floors;  // Below these sizes, errors are absolute.
  Row* totals;  // For each counter, its sum since the start.

  Troughs troughs{};
  Sliding sliding{};

  Row rtol{};  // The relative error allowed in one step.
  Row inverse_rtol{};
  Row unit{};         // The starting total, or 1 if that is zero.
  Row first_floor{};  // The floor of an empty compartment.
  Row time{};
  Row stop{};           // The horizon, or the clock's next switch if that comes first.
  Row running{};        // Positive for a path that has further to go.
  Row proposed_step{};  // The step that the error alone would allow.
  Row max_step{};       // The longest step that the events allow.
  Row step{};
  Row last_error{};  // The squared error of the last accepted step.
  Row step_end{};    // The time at which the trial step ends, or negative if it is rejected.
  Row deficit{};     // The furthest that any compartment has been below zero.
  Row diverged{};    // Positive once a path has diverged.
};

// The coefficients of a quartic in the share of a step, in ascending powers.
inline constexpr std::size_t kQuarticTerms = 5;

template <InstructionSet Set>
struct Kernels {
  static void run(const Instruction* code, std::size_t instructions, Row* registers);

  // One step in discrete time. A path that diverges becomes NaN, and stops running. Returns
  // whether any still runs.
  static bool advance(BatchState& batch);
  // The sum of the states of these compartments.
  static void total(const BatchState& batch, const std::uint32_t* members, std::size_t count,
                    Row& sum);

  // Evaluates the slopes at the present state, in continuous time.
  static void restart(BatchState& batch);
  static bool is_running(const BatchState& batch);
  // Whether a running path has reached its stop.
  static bool is_at_stop(const BatchState& batch);
};

using RunInstructions = void (*)(const Instruction* code, std::size_t instructions, Row* registers);

// A method for one step in continuous time. The first of its stages holds the slopes at the present
// state. `attempt` takes a trial step, leaves its end in the registers, and proposes the next step.
// `dense_output` writes a compartment's quartic across the step, or adds it to the one there.
// `commit` moves the lanes whose step was accepted.
template <class Method>
concept Stepper = requires(BatchState& batch, std::size_t compartment, Row* quartic, bool add) {
  { Method::kStages } -> std::convertible_to<std::size_t>;
  Method::attempt(batch);
  Method::dense_output(batch, compartment, quartic, add);
  Method::commit(batch);
};

template <InstructionSet Set>
struct DormandPrince {
  static constexpr std::size_t kStages = dormand_prince::kStages;
  static void attempt(BatchState& batch);
  static void dense_output(const BatchState& batch, std::size_t compartment, Row* quartic,
                           bool add);
  static void commit(BatchState& batch);
};

}  // namespace epiuq::compartments
