// The normal score of the start that reaches a level, for the grid of initial_value_rvt.hpp.
//
// The score and its derivative are smooth functions of the starting state v, the same at all times.
// So each is replaced by one Chebyshev interpolant (Trefethen 2013), and so is the logarithm of the
// start's density, which is all that most of the grid needs. That spares the way through the
// model's argument and the marginal's panels, which is left for states outside the interpolants'
// range and for starts that no short series fits.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "rvt/response/model_response.hpp"

namespace epiuq::rvt {

// Polynomials in a variable x that maps the range of v to [-1, 1].
struct StartSeries {
  // Empirical: a longer series is no faster than the marginal's panels. See the benchmarks.
  static constexpr std::size_t kDegree = 24;

  struct Polynomial {
    std::size_t size = 0;
    std::array<double, kDegree + 1> terms{};  // Ascending powers, and then zeros.
  };

  enum class Variable : std::uint8_t {
    linear,  // x = scale (v - centre).
    ratio,   // x = scale (v - centre) / (v + centre), a quicker stand-in for a short log scale.
    logarithmic,  // x = scale (log v - centre). Derivatives and densities are then in log v too.
  };

  double least = 0;  // The range of v.
  double greatest = 0;
  Variable variable = Variable::linear;
  double centre = 0;
  double scale = 0;
  Polynomial score{};
  Polynomial slope{};
  Polynomial rough_slope{};  // The same to three digits.
  Polynomial log_density{};  // Empty if no short series fits it.
};

class StartScores {
 public:
  // `error` is the relative error that the series may add to a density or a tail.
  StartScores(const ModelResponse& response, double error);

  const ModelResponse& response() const { return response_; }
  const std::optional<StartSeries>& series() const { return series_; }

  // As ModelResponse::start_scores.
  void find(const LevelStates& states, std::size_t nodes, const double* gain, const double* drain,
            Column& start) const;

 private:
  const ModelResponse& response_;
  std::optional<StartSeries> series_;
};

// Returns false, with `start` spoilt, if a state lies outside the series' range.
template <InstructionSet Set>
bool start_series_kernel(const StartSeries& series, const LevelStates& states, std::size_t nodes,
                         const double* gain, const double* drain, Column& start);

}  // namespace epiuq::rvt
