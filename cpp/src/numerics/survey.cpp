#include "epiuq/numerics/survey.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "epiuq/numerics/threads.hpp"

namespace epiuq {
namespace {

// Labels that flicker with rounding must not start an endless search.
constexpr std::size_t kMaxChanges = 400;
constexpr double kNarrowestDip = 1e-7;

struct Reading {
  double x;
  Trait trait{};
};

class Surveyor {
 public:
  Surveyor(Stretch stretch, double spacing, double precision) : precision_(precision) {
    const double width = stretch.upper - stretch.lower;
    const auto steps = static_cast<int>(std::max(2.0, std::ceil(width / spacing)));
    for (int i = 0; i <= steps; ++i) readings_.push_back({stretch.lower + width * i / steps});
    runs_.push_back({0, readings_.size(), true});
  }

  void request(std::size_t problem, std::vector<Node>& nodes) const {
    for_each_unread([&](std::size_t i) { nodes.push_back({problem, readings_[i].x}); });
  }

  void receive(std::span<const Trait>& traits) {
    std::size_t used = 0;
    for_each_unread([&](std::size_t i) { readings_[i].trait = traits[used++]; });
    traits = traits.subspan(used);
    std::swap(readings_, finished_readings_);
    std::swap(runs_, finished_runs_);
    readings_.clear();
    runs_.clear();
    for (const Run& run : finished_runs_) {
      if (run.fresh) first_label_ = finished_readings_.front().trait.label;
      examine(std::span(finished_readings_).subspan(run.first, run.count));
    }
  }

  Survey result() {
    std::sort(changes_.begin(), changes_.end());
    Survey found{{}, {first_label_, margin_}};
    for (const auto& [x, label] : changes_) {
      const double gap = found.breaks.empty() ? kInfinity : x - found.breaks.back();
      if (gap < 16 * precision_) continue;
      found.breaks.push_back(x);
      found.summary.label = combine_labels(found.summary.label, label);
      found.summary.margin = std::min(found.summary.margin, gap);
    }
    return found;
  }

 private:
  // Consecutive readings. In a fresh run all are unread, in the others every second one.
  struct Run {
    std::size_t first;
    std::size_t count;
    bool fresh;
  };

  template <class Visit>
  void for_each_unread(const Visit& visit) const {
    for (const Run& run : runs_) {
      const std::size_t stride = run.fresh ? 1 : 2;
      for (std::size_t i = stride - 1; i < run.count; i += stride) visit(run.first + i);
    }
  }

  void halve(std::span<const Reading> known) {
    if (runs_.size() + changes_.size() >= kMaxChanges) return;
    runs_.push_back({readings_.size(), 2 * known.size() - 1, false});
    for (std::size_t i = 0; i < known.size(); ++i) {
      if (i > 0) readings_.push_back({0.5 * (known[i - 1].x + known[i].x)});
      readings_.push_back(known[i]);
    }
  }

  void examine(std::span<const Reading> run) {
    for (std::size_t i = 1; i < run.size(); ++i) {
      const Reading& before = run[i - 1];
      const Reading& here = run[i];
      if (before.trait.label == here.trait.label) {
        if (i + 1 < run.size()) follow_dip(run.subspan(i - 1, 3));
      } else if (here.x - before.x > precision_) {
        halve(run.subspan(i - 1, 2));
      } else {
        changes_.emplace_back(0.5 * (before.x + here.x), here.trait.label);
      }
    }
  }

  void follow_dip(std::span<const Reading> three) {
    const double left = three[0].trait.margin;
    const double middle = three[1].trait.margin;
    const double right = three[2].trait.margin;
    if (three[1].trait.label != three[2].trait.label || !(middle < left && middle <= right)) return;
    const bool bottomed_out = std::max(left, right) < 1.5 * middle;
    if (bottomed_out || three[2].x - three[0].x < kNarrowestDip) {
      margin_ = std::min(margin_, middle);
    } else {
      halve(three);
    }
  }

  double precision_;
  std::vector<Reading> readings_, finished_readings_;
  std::vector<Run> runs_, finished_runs_;
  std::vector<std::pair<double, std::uint64_t>> changes_;  // Place, and the label after it.
  std::uint64_t first_label_ = 0;
  double margin_ = kInfinity;
};

}  // namespace

std::vector<Survey> survey(std::span<const Stretch> stretches, double spacing, double precision,
                           const Probe& probe) {
  std::vector<Surveyor> surveyors;
  surveyors.reserve(stretches.size());
  for (const Stretch& stretch : stretches) surveyors.emplace_back(stretch, spacing, precision);
  std::vector<Node> nodes;
  std::vector<Trait> traits;
  while (true) {
    checkpoint();
    nodes.clear();
    for (std::size_t i = 0; i < surveyors.size(); ++i) surveyors[i].request(i, nodes);
    if (nodes.empty()) break;
    traits.assign(nodes.size(), {});
    probe(nodes, traits);
    std::span<const Trait> unread = traits;
    for (Surveyor& surveyor : surveyors) surveyor.receive(unread);
  }
  std::vector<Survey> results;
  results.reserve(surveyors.size());
  for (Surveyor& surveyor : surveyors) results.push_back(surveyor.result());
  return results;
}

}  // namespace epiuq
