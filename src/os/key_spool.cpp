#include "os/key_spool.h"

#include <fcntl.h>

#include <cstdio>
#include <system_error>
#include <thread>

#include "os/metadump.h"
#include "topology/server.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;

constexpr int kTriesWhileBusy = 3000;  // five minutes

std::string file_error() {
  return "cannot use a temporary file: " + std::generic_category().message(errno) +
         "; set TMPDIR to a writable folder with room";
}

std::FILE* open_temporary_file() {
  const char* folder = secure_getenv("TMPDIR");
  std::string path = std::string(folder != nullptr ? folder : "/tmp") + "/mcring-keys-XXXXXX";
  const int descriptor = mkostemp(path.data(), O_CLOEXEC);
  if (descriptor < 0) return nullptr;
  unlink(path.c_str());
  return fdopen(descriptor, "w+");
}

class KeySpool final : public KeyListing {
 public:
  // `pass` is kept until the thread has ended and the file is closed.
  KeySpool(Metadump dump, KeyFilter filter, std::shared_ptr<const void> pass = nullptr) {
    shared_->pass = std::move(pass);
    std::thread([shared = shared_, dump = std::move(dump), filter = std::move(filter)] {
      shared->fill(dump, filter);
    }).detach();
  }
  ~KeySpool() override { shared_->abandoned = true; }

  Status status() const override {
    const std::lock_guard lock(shared_->mutex);
    return shared_->status;
  }

  std::vector<Entry> take(size_t most_keys, size_t most_bytes) override {
    const std::lock_guard lock(shared_->mutex);
    std::FILE* file = shared_->file.get();
    std::vector<Entry> entries;
    for (size_t bytes = 0; taken_ < shared_->status.keys && entries.size() < most_keys && bytes < most_bytes;
         ++taken_) {
      Header header{};
      const bool has_header = std::fread(&header, sizeof(header), 1, file) == 1;
      Entry& entry = entries.emplace_back(Entry{std::string(header.length, ' '), header.bytes});
      if (!has_header || std::fread(entry.key.data(), 1, header.length, file) != header.length)
        shared_->status.error = file_error();
      bytes += entry.bytes;
    }
    return entries;
  }

 private:
  struct Header {
    uint32_t length;
    uint32_t bytes;
  };
  struct Closer {
    void operator()(std::FILE* open) const { static_cast<void>(std::fclose(open)); }
  };
  // The listing thread shares this. Nothing can interrupt that thread, so it may outlive the spool.
  struct Shared {
    void fill(Metadump dump, const KeyFilter& filter) {
      Status result;
      file.reset(open_temporary_file());
      dump.keeps_waiting = [this](int tries) { return !abandoned && tries < kTriesWhileBusy; };
      dump.on_key = [&](std::string_view key, uint32_t bytes) {
        if (!filter(key)) return !abandoned;
        const Header header{static_cast<uint32_t>(key.size()), bytes};
        ++result.keys;
        return std::fwrite(&header, sizeof(header), 1, file.get()) == 1 &&
               std::fwrite(key.data(), 1, key.size(), file.get()) == key.size() && !abandoned;
      };
      if (file) result.error = dump.run();
      if (!file || std::ferror(file.get()) != 0 || std::fseek(file.get(), 0, SEEK_SET) != 0)
        result.error = file_error();
      result.is_complete = result.error.empty();
      const std::lock_guard lock(mutex);
      status = result;
    }

    std::shared_ptr<const void> pass;
    std::atomic<bool> abandoned = false;
    std::mutex mutex;
    Status status;
    std::unique_ptr<std::FILE, Closer> file;  // the thread's until the status is complete
  };

  const std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
  uint64_t taken_ = 0;
};

Metadump metadump_of(const Server& server) {
  const auto timeout =
      std::chrono::ceil<std::chrono::milliseconds>(std::max<Duration>(server.timeout.load(), 10s));
  return {server.address, server.location(), server.keyring.get(), timeout, true};
}

class SpoolingDumper final : public KeyDumper {
 public:
  std::unique_ptr<KeyListing> dump(const Server& server, KeyFilter filter) override {
    std::shared_ptr<const int> pass = passes_;
    if (pass.use_count() > kMostDumps + 1) return nullptr;
    Metadump dump = metadump_of(server);
    dump.gives_lines = true;
    return std::make_unique<KeySpool>(std::move(dump), std::move(filter), std::move(pass));
  }

 private:
  // Each listing has a thread and a file, which clients must not be able to use up.
  static constexpr long kMostDumps = 16;

  const std::shared_ptr<const int> passes_ = std::make_shared<int>();  // Its copies count the listings.
};

}  // namespace

std::unique_ptr<KeyListing> list_keys(const Server& server, KeyFilter filter) {
  return std::make_unique<KeySpool>(metadump_of(server), std::move(filter));
}

std::shared_ptr<KeyDumper> make_key_dumper() { return std::make_shared<SpoolingDumper>(); }

}  // namespace mcring
