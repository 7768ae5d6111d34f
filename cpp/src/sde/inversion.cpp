#include "sde/inversion.hpp"

#include <algorithm>
#include <map>
#include <tuple>

#include "epiuq/numerics/threads.hpp"
#include "sde/piece.hpp"

namespace epiuq::sde {
namespace {

constexpr int kMostRetries = 3;
constexpr int kMostRounds = 80;
constexpr std::size_t kMostPieces = 96;
constexpr std::size_t kMostInBatch = 2048;
// Times within a factor of 2^kBandOctaves may share a contour.
constexpr int kBandOctaves = 3;

int band_of(double time) { return (std::ilogb(time) + 1080) / kBandOctaves; }

// The number with the fewest binary digits in the middle half, which other targets will choose too.
double round_between(double from, double to) {
  const double middle = 0.5 * (from + to);
  const double reach = 0.25 * std::abs(to - from);
  const double unit = std::ldexp(1.0, std::ilogb(reach) + 2);
  const double coarse = unit * std::round(middle / unit);
  return std::abs(coarse - middle) <= reach ? coarse : 0.5 * unit * std::round(2 * middle / unit);
}

// Targets of similar times, refined in rounds so that their pieces go on sharing contours.
class Inversion {
 public:
  Inversion(const Transform& transform, std::span<const Target> targets, double tolerance,
            std::span<Scaled> results)
      : transform_(transform), targets_(targets), tolerance_(tolerance), results_(results) {
    for (int retries = 0; retries <= kMostRetries; ++retries)
      efforts_.emplace_back(tolerance, retries);
  }

  void run(std::span<const std::size_t> indices) {
    std::vector<Piece> pieces;
    pieces.reserve(indices.size());
    for (const std::size_t index : indices) pieces.push_back({index});
    for (int round = 0; round < kMostRounds && !pieces.empty(); ++round) {
      evaluate(pieces);
      std::vector<Piece> next;
      for (auto first = pieces.begin(); first != pieces.end();) {
        const auto last = std::find_if(
            first, pieces.end(), [&](const Piece& piece) { return piece.target != first->target; });
        review({first, last}, next);
        first = last;
      }
      pieces = std::move(next);
    }
  }

 private:
  // A lower bound on the decay rate of paths that never reach the wall.
  double edge_behind(double wall) const {
    if (wall == kNoWall) return transform_.edge;
    const double far = transform_.level.value_or(std::copysign(kInfinity, wall));
    const double least =
        transform_.diffusion.least_potential(std::min(wall, far), std::max(wall, far));
    return std::max(least, transform_.edge);
  }

  void plan(Piece& piece) const {
    const Target& target = targets_[piece.target];
    // Without a wall the mass drains downwards, or through the level: that tail tends to a limit.
    const bool fills = piece.avoided == kNoWall && transform_.quantity == Quantity::lower_tail &&
                       piece.touched == kNoWall;
    piece.edge = fills ? 0 : edge_behind(piece.avoided);
    const Diffusion& diffusion = transform_.diffusion;
    const bool direct = piece.touched == kNoWall;
    const std::array<Leg, 2> legs{Leg(diffusion, target.start, direct ? target.end : piece.touched),
                                  direct ? Leg() : Leg(diffusion, piece.touched, target.end)};
    piece.saddle = find_saddle(std::span(legs).first(direct ? 1 : 2), target.time, piece.edge,
                               efforts_[piece.retries]);
  }

  void evaluate(std::vector<Piece>& pieces) const {
    using Kind = std::tuple<double, double, double, int, int>;
    std::map<Kind, std::vector<std::pair<double, Piece*>>> kinds;
    for (Piece& piece : pieces) {
      if (!piece.pending) continue;
      plan(piece);
      piece.pending = false;
      // A flatter parabola than a piece needs costs it nodes in proportion.
      const double flatness = (piece.saddle.depth - piece.edge) / piece.saddle.gap;
      const int shape = std::ilogb(std::max(flatness, 4.0)) / 3;
      kinds[{piece.touched, piece.avoided, piece.edge, piece.retries, shape}].emplace_back(
          piece.saddle.most_gap, &piece);
    }
    std::vector<Piece*> group;
    for (auto& [kind, waiting] : kinds) {
      // The lowest ceiling on the gap serves everyone whose floor is below it.
      while (!waiting.empty()) {
        const double gap = std::ranges::min(waiting).first;
        group.clear();
        std::erase_if(waiting, [&](const auto& entry) {
          if (entry.second->saddle.least_gap > gap) return false;
          group.push_back(entry.second);
          return true;
        });
        invert_together(transform_, targets_, group, efforts_[group[0]->retries], tolerance_);
      }
    }
  }

  // Where to cut a piece's slab in two, if that lets a contour move left.
  std::optional<double> cut_of(const Piece& piece) const {
    const Target& target = targets_[piece.target];
    const bool left = target.start < 0;
    if (target.start * target.end <= 0 || !piece.saddle.is_held_back()) return std::nullopt;
    const Quantity outward = left ? Quantity::lower_tail : Quantity::upper_tail;
    const bool drains = left && transform_.diffusion.invasion() <= 0;
    if (transform_.quantity != Quantity::density &&
        (transform_.level || transform_.quantity != outward || drains))
      return std::nullopt;
    const bool start_nearer = std::abs(target.start) < std::abs(target.end);
    if (transform_.level && !start_nearer) return std::nullopt;
    const double nearest = start_nearer ? target.start : target.end;
    const double from = piece.touched == kNoWall ? nearest : piece.touched;
    const double to = piece.avoided == kNoWall ? 0 : piece.avoided;
    if ((edge_behind(from) - edge_behind(piece.avoided)) * target.time < 1) return std::nullopt;
    const double cut = round_between(from, to);
    return (cut - from) * (to - cut) > 0 ? std::optional(cut) : std::nullopt;
  }

  // Records the sum of a target's pieces, and passes them on if some can be improved.
  void review(std::span<const Piece> pieces, std::vector<Piece>& next) const {
    const std::size_t index = pieces[0].target;
    Scaled total = pieces[0].result;
    for (const Piece& piece : pieces.subspan(1)) total = total + piece.result;
    results_[index] = total;
    if (total.meets(0.5 * tolerance_, targets_[index].floor)) return;
    const double allowed =
        std::max({total.log_size() + std::log(0.5 * tolerance_ / pieces.size()),
                  targets_[index].floor - std::log(pieces.size()), total.log_error() - 7});
    const std::size_t before = next.size();
    bool improving = false;
    for (const Piece& piece : pieces) {
      next.push_back(piece);
      if (piece.result.log_error() < allowed || piece.blurred) continue;
      const bool may_cut = piece.cancels && pieces.size() < kMostPieces;
      if (const auto cut = may_cut ? cut_of(piece) : std::nullopt) {
        next.back() = {index, piece.touched, *cut};
        next.push_back({index, *cut, piece.avoided});
        improving = true;
      } else if (piece.retries < kMostRetries) {
        ++next.back().retries;
        next.back().pending = improving = true;
      }
    }
    if (!improving) next.resize(before, {index});
  }

  const Transform& transform_;
  std::span<const Target> targets_;
  double tolerance_;
  std::span<Scaled> results_;
  std::vector<Effort> efforts_;
};

}  // namespace

std::vector<Scaled> invert(const Transform& transform, std::span<const Target> targets,
                           double tolerance) {
  std::vector<std::vector<std::size_t>> batches;
  std::map<int, std::size_t> filling;
  for (std::size_t i = 0; i < targets.size(); ++i) {
    const auto [entry, is_new] = filling.try_emplace(band_of(targets[i].time));
    if (is_new || batches[entry->second].size() == kMostInBatch) {
      entry->second = batches.size();
      batches.emplace_back();
    }
    batches[entry->second].push_back(i);
  }
  std::vector<Scaled> results(targets.size());
  for_chunks(batches.size(), 1, targets.size() > 200, [&](std::size_t batch, std::size_t) {
    Inversion(transform, targets, tolerance, results).run(batches[batch]);
  });
  return results;
}

}  // namespace epiuq::sde
