#include "tools/transfer/copy.h"

#include "tools/cli/interruption.h"
#include "tools/cli/text.h"

namespace epsfs::tools {

Copy::Copy(const Arguments& arguments, std::string verb)
    : arguments_(arguments), verb_(std::move(verb)) {
  CatchInterruptions();
}

Shortfall Copy::shortfall() {
  return [this](std::string_view path, std::string_view reason) {
    // The libraries start their messages with the path or the name that they were given.
    for (const std::string_view subject : {path, path.substr(path.rfind('/') + 1)}) {
      const std::string prefix = fmt::format("{}: ", subject);
      if (reason.starts_with(prefix)) reason.remove_prefix(prefix.size());
    }
    ++shortfalls_;
    progress_.Clear();
    Complain(arguments_.program, fmt::format("{}: {}", path, reason));
    if (!arguments_.Has("json")) return;
    Json& file = incomplete_files_.emplace_back();
    SetName(file, "path", path);
    file["reason"] = Printable(reason);
  };
}

Warning Copy::warning() {
  return [this](const std::string& sentence) {
    if (!warnings_.insert(Printable(sentence)).second) return;
    progress_.Clear();
    Complain(arguments_.program, "warning: " + sentence);
  };
}

void Copy::Run(Source& source, Sink& sink) {
  const auto show = [&](const std::string& phase, uint64_t done_bytes, uint64_t total_bytes) {
    RequireUninterrupted();
    if (!arguments_.Has("quiet")) {
      progress_.Show(phase, done_bytes, total_bytes, Progress::Unit::kBytes);
    }
  };
  const uint64_t total_bytes = progress_.on_terminal() && !arguments_.Has("quiet")
                                   ? source.Measure([&] { show("counting files", 0, 0); })
                                   : 0;
  totals_ = Transfer(source, sink, shortfall(), warning(),
                     [&](uint64_t bytes) { show(verb_ + "ing", bytes, total_bytes); });
}

int Copy::Conclude(const std::string& subject, Json result) {
  progress_.Clear();
  if (arguments_.Has("json")) {
    result.update({{"copied_files", totals_.files},
                   {"copied_bytes", totals_.bytes},
                   {"incomplete_files", incomplete_files_},
                   {"warnings", warnings_}});
    fmt::print("{}\n", Dump(result));
  } else if (!arguments_.Has("quiet") && subject != "-") {
    fmt::print("{}: {}ed {}, {}, in {:.1f} s\n", Printable(subject), verb_,
               Count(totals_.files, "file"), FormatSize(totals_.bytes),
               std::chrono::duration<double>(clock_.Now() - began_).count());
  }
  if (shortfalls_ == 0) return 0;
  FlushOutput();
  Complain(arguments_.program, fmt::format("the {} is incomplete: see the {} above", verb_,
                                           Count(shortfalls_, "problem")));
  return 1;
}

}  // namespace epsfs::tools
