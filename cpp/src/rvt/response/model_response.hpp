// The quantities of a closed-form model (models.hpp), each as a ResponseFunction.
#pragma once

#include <cstdint>
#include <memory>

#include "rvt/response/models.hpp"
#include "rvt/response/response_function.hpp"

namespace epiuq::rvt {

enum class Question : std::uint8_t {
  state,    // The state at the ray's time.
  rest,     // The steady state, as each model reports it.
  reached,  // The farthest state so far, towards the threshold. It passes `level` at the passage.
  reaches,  // Positive if the threshold is ever reached.
  passage,  // The time taken: zero if the start is past the threshold, infinite if never reached.
};

struct Threshold {
  double sense = 1;  // 1 if the state must rise to it, -1 if it must fall.
  double state = 0;
};

// With births and deaths SIS has four inputs: the start, beta, gamma and mu. One must be fixed, and
// is omitted from the space, whose arguments are the other three in that order.
enum class Omitted : std::uint8_t {
  start,
  beta,
  removal,  // Either gamma or mu, which enter only through their sum.
};

struct ModelQuery {
  Model model;
  Question question = Question::state;
  bool start_is_infected = false;  // The first argument is I0, not S0.
  // Report log odds less those of a fixed start, which keeps the digits of very short times.
  bool from_start = false;
  Threshold threshold{};
  Omitted omitted = Omitted::removal;
  double fixed = 0;  // The omitted input.
};

// A few levels run backwards together, one in each SIMD lane. This holds a number for each.
using ByLevel = std::array<double, kMaxLanes>;

// Derived: they run from a multiple of this many pairs of rates, which is the vectors in a Pack.
inline constexpr std::size_t kNodesAtOnce = 4;

struct LevelStates {
  ByLevel value{};
  ByLevel slope{};  // The derivative in the level.
};

class ModelResponse final : public ResponseFunction {
 public:
  ModelResponse(std::shared_ptr<const Space> space, const ModelQuery& query);

  void evaluate(std::span<const Ray> rays, std::span<Response> responses) const override;
  std::vector<double> rounding(std::span<const Ray> rays) const override;
  std::optional<Point> trend() const override;
  Point partial_trend() const override;
  std::optional<std::array<double, 2>> corner_range(double time) const override;

  // Whether the next four apply: the state is asked for, and the start is an input of its own.
  bool can_run_backwards() const;
  // The state at the start is gain * (state at `time`) - drain, whatever the start. This fills them
  // row by row, for values of the rates on `row_axis` and on the remaining axis: whole lanes, up to
  // kBatch, in one column or in kNodesAtOnce.
  void backward_flow(double time, std::size_t row_axis, std::span<const double> rows,
                     std::span<const double> columns, double* gain, double* drain) const;
  // Up to kMaxLanes levels. The last is repeated in the lanes left over.
  LevelStates states_at(std::span<const double> levels) const;
  // The score that the start must have to reach each state, and its derivative in the level. Each
  // of the nodes has one gain and one drain, and fills kMaxLanes places.
  void start_scores(const LevelStates& states, std::size_t nodes, const double* gain,
                    const double* drain, Column& start) const;
  // 1 if that score rises with the level, and -1 if it falls.
  double start_sign() const { return query_.start_is_infected ? -1 : 1; }

 private:
  void apply(const Batch& batch, std::span<Response> responses) const;

  bool has_random_start() const;

  ModelQuery query_;
};

struct ResponseBatch {
  alignas(64) std::array<double, kBatch> value;
  alignas(64) std::array<double, kBatch> slope;
  alignas(64) std::array<double, kBatch> speed;
  alignas(64) std::array<double, kBatch> branch;
};

template <InstructionSet Set>
void model_kernel(const ModelQuery& query, bool random_start, const Batch& batch,
                  ResponseBatch& outcomes);

template <InstructionSet Set>
void backward_kernel(Model model, const Batch& batch, double* gain, double* drain);

// Computes the first argument of the model that reaches each state, with its derivative.
template <InstructionSet Set>
void start_kernel(const ModelQuery& query, const LevelStates& states, std::size_t nodes,
                  const double* gain, const double* drain, Column& start);

}  // namespace epiuq::rvt
