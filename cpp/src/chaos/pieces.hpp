// One column's law, as what it does along many lines through the space of scores.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "epiuq/chaos/quantity.hpp"
#include "epiuq/chaos/ruler.hpp"
#include "epiuq/numerics/quartic.hpp"
#include "epiuq/numerics/sobol_points.hpp"

namespace epiuq::chaos {

// A stretch of a line on which the mark is monotone. At s it is shape(s), and the mass up to there
// is weight * Phi(origin + width * s), less a constant.
struct Piece {
  double low;  // The marks at `from` and `to`.
  double high;
  double mass;
  Quartic shape;
  double from;
  double to;
  double origin;
  double width;
  double weight;
  double base;  // Phi at `from`.
};

// A stretch taken as one point.
struct Speck {
  enum class Kind : std::uint8_t { rough, end, flat };
  double value;
  double mass;
  Kind kind;
};

struct Atom {
  double value;
  Replicates mass;
};

// Masses are shares of all the paths that were not cut.
struct Pieces {
  struct Batch {
    std::size_t replicate = 0;
    double mass = 0;
    std::vector<Piece> pieces;
    std::vector<Speck> specks;
  };

  Ruler ruler;
  double centre = 0;  // Rough figures for the marks.
  double spread = 0;
  std::vector<Batch> batches;

  // Values that many lines hold over a stretch, ascending. Infinity may be one.
  std::vector<Atom> atoms() const;
  double share_of(Speck::Kind kind) const;

  // The mass at or below each of these ascending marks, without the atoms `left_out`.
  std::vector<Replicates> below(std::span<const double> marks,
                                std::span<const Atom> left_out = {}) const;

  // A quadrature rule for one batch, whose pieces are first cut at the two values `edges`.
  Outcomes points(const Batch& batch, const std::array<double, 2>& edges) const;
  static Outcomes ends(const Batch& batch);

 private:
  Replicates totals() const;
};

struct Crossings {
  using Numbers = std::array<double, kBatch>;
  std::array<Numbers, 5> terms;  // Less the level.
  Numbers from;
  Numbers to;
  Numbers start;
  Numbers origin;
  Numbers width;
  Numbers probability;  // The result: Phi where the quartic is zero.
};

template <InstructionSet Set>
void crossing_kernel(std::size_t count, Crossings& crossings);

}  // namespace epiuq::chaos
