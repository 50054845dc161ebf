#include "storage/features.h"

#include <array>
#include <bit>

#include "base/error.h"

namespace epsfs {
namespace {

// Both are in the order of FeatureClass.
constexpr std::array kFlagWords{&FeatureFlags::compatible, &FeatureFlags::read_only,
                                &FeatureFlags::incompatible};
constexpr std::array kFeatureClassNames{"compatible", "read-only", "incompatible"};

auto WordOf(const Feature& feature) { return kFlagWords[static_cast<int>(feature.feature_class)]; }

uint64_t MaskOf(const Feature& feature) {
  EPSFS_ASSERT(feature.bit < (feature.feature_class == FeatureClass::kReadOnly ? 32U : 64U));
  return uint64_t{1} << feature.bit;
}

FeatureFlags UnknownFlags(FeatureFlags flags, Features known) {
  for (const Feature& feature : known) flags.*WordOf(feature) &= ~MaskOf(feature);
  return flags;
}

}  // namespace

void FeatureFlags::Set(const Feature& feature) { this->*WordOf(feature) |= MaskOf(feature); }

bool FeatureFlags::Has(const Feature& feature) const {
  return (this->*WordOf(feature) & MaskOf(feature)) != 0;
}

std::vector<std::string> FeatureFlags::List(Features known) const {
  std::vector<std::string> names;
  for (const Feature& feature : known) {
    if (Has(feature)) names.emplace_back(feature.name);
  }
  for (size_t i = 0; i < kFlagWords.size(); ++i) {
    for (uint64_t bits = UnknownFlags(*this, known).*kFlagWords[i]; bits != 0; bits &= bits - 1) {
      names.push_back(fmt::format("{} feature {}", kFeatureClassNames[i], std::countr_zero(bits)));
    }
  }
  return names;
}

void FeatureFlags::RequireReadable(std::string_view device, Features known) const {
  if (const uint64_t bits = UnknownFlags(*this, known).incompatible) {
    Fail(ENOTSUP, "{} needs feature {}, which this epsfs lacks: use a newer epsfs", device,
         std::countr_zero(bits));
  }
}

void FeatureFlags::RequireWritable(std::string_view device, Features known) const {
  if (const uint64_t bits = UnknownFlags(*this, known).read_only) {
    Fail(EROFS,
         "{} has read-only feature {}, which this epsfs lacks: it can only be read, as with -o ro",
         device, std::countr_zero(bits));
  }
}

// A check would take what an unknown read-only feature has written for damage.
void FeatureFlags::RequireCheckable(std::string_view device, Features known) const {
  if (const uint64_t bits = UnknownFlags(*this, known).read_only) {
    Fail(ENOTSUP, "{} has read-only feature {}, which this epsfs cannot check: use a newer epsfs",
         device, std::countr_zero(bits));
  }
}

}  // namespace epsfs
