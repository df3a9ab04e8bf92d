#include "journal/records.h"

#include <xxhash.h>

#include <boost/endian/conversion.hpp>
#include <utility>

namespace mcring::journal {
namespace {

constexpr std::string_view kMagic = "MCRSTATE";
constexpr size_t kHeaderBytes = 16;
constexpr size_t kFrameBytes = 12;
constexpr size_t kLongestKey = 250;
constexpr size_t kReadAtOnce = size_t{1} << 20;

// On records this short, zlib's CRC-32 is several times slower.
uint32_t checksum(std::string_view bytes) {
  return static_cast<uint32_t>(XXH3_64bits(bytes.data(), bytes.size()));
}

template <typename Number>
void store(char* at, Number number) {
  boost::endian::endian_store<Number, sizeof(Number), boost::endian::order::little>(
      reinterpret_cast<unsigned char*>(at), number);
}

template <typename Number>
Number load(const char* at) {
  return boost::endian::endian_load<Number, sizeof(Number), boost::endian::order::little>(
      reinterpret_cast<const unsigned char*>(at));
}

// Each record's fields are listed once, in their order in the file, for both a Writer and a Parser.
void fields(auto& io, Begin& it) { io.number(it.generation).number(it.journal_size).rest(it.boot_id); }
void fields(auto& io, Pools& it) { io.rest(it.json); }
void fields(auto& io, ServerStatus& it) {
  io.number(it.server)
      .flags({&it.is_ejected, &it.is_held, &it.has_overflowed, &it.missed_flush_when_removed, &it.has_orphans,
              &it.has_keys})
      .number(it.flush_owed);
}
void fields(auto& io, Key& it) {
  io.number(it.server).number(it.stand_in).flags({&it.is_trusted, &it.is_in_doubt}).key(it.key);
}
void fields(auto& io, Repaired& it) { io.number(it.server).key(it.key); }
void fields(auto& /*io*/, Stop& /*it*/) {}

struct Writer {
  std::string& out;

  template <typename Number>
  Writer& number(Number value) {
    char bytes[sizeof(Number)];
    store(bytes, value);
    out.append(bytes, sizeof(Number));
    return *this;
  }
  Writer& flags(std::initializer_list<bool*> all) {
    unsigned bits = 0;
    for (size_t i = 0; i < all.size(); ++i) bits |= *all.begin()[i] ? 1U << i : 0;
    return number(static_cast<uint8_t>(bits));
  }
  void rest(std::string_view text) { out += text; }
  void key(std::string_view text) { rest(text); }
};

struct Parser {
  std::string_view left;
  bool is_right = true;

  template <typename Number>
  Parser& number(Number& value) {
    is_right &= left.size() >= sizeof(Number);
    if (is_right) value = load<Number>(std::exchange(left, left.substr(sizeof(Number))).data());
    return *this;
  }
  Parser& flags(std::initializer_list<bool*> all) {
    uint8_t bits = 0;
    number(bits);
    is_right &= bits >> all.size() == 0;
    for (size_t i = 0; i < all.size(); ++i) *all.begin()[i] = (bits >> i & 1) != 0;
    return *this;
  }
  void rest(std::string_view& text) { text = std::exchange(left, {}); }
  void key(std::string_view& text) {
    rest(text);
    is_right &= !text.empty() && text.size() <= kLongestKey;
  }
};

std::optional<Record> parse_record(std::string_view payload) {
  static const Record blanks[] = {Begin(), Pools(), ServerStatus(), Key(), Repaired(), Stop()};
  static_assert(std::size(blanks) == std::variant_size_v<Record>);
  Parser parser{payload};
  uint8_t type = 0;
  parser.number(type);
  if (type == 0 || type > std::size(blanks)) return std::nullopt;
  Record record = blanks[type - 1];
  std::visit([&parser](auto& it) { fields(parser, it); }, record);
  return parser.is_right && parser.left.empty() ? std::optional(record) : std::nullopt;
}

// Reads a file in pieces, so that its size does not decide the memory that it takes.
class Pieces {
 public:
  Pieces(const Folder& folder, std::string_view name) : folder_(folder), name_(name) {}

  // The next bytes, which are fewer only at the end of the file.
  std::string_view peek(size_t size) {
    while (buffer_.size() - taken_ < size) {
      const std::string more = folder_.read(name_, offset_, kReadAtOnce);
      if (more.empty()) break;
      offset_ += more.size();
      buffer_.erase(0, std::exchange(taken_, 0)).append(more);
    }
    return std::string_view(buffer_).substr(taken_, size);
  }
  void skip(size_t size) { taken_ += size; }

 private:
  const Folder& folder_;
  const std::string_view name_;
  uint64_t offset_ = 0;
  std::string buffer_;
  size_t taken_ = 0;
};

// The last four bytes of a header or a frame are the checksum of the others.
bool is_sealed(std::string_view bytes) {
  return checksum(bytes.substr(0, bytes.size() - 4)) == load<uint32_t>(&bytes[bytes.size() - 4]);
}

}  // namespace

std::string file_header(uint32_t version) {
  std::string header(kMagic);
  Writer{header}.number(version);
  Writer{header}.number(checksum(header));
  return header;
}

// The length has a checksum of its own. Otherwise a damaged length could pass for a torn tail, and hide every
// record after it.
void write_record(std::string& out, const Record& record) {
  const size_t start = out.size();
  out.append(kFrameBytes, '\0');
  Writer writer{out};
  writer.number(static_cast<uint8_t>(record.index() + 1));
  std::visit([&writer](auto it) { fields(writer, it); }, record);

  char* frame = &out[start];
  const std::string_view payload = std::string_view(out).substr(start + kFrameBytes);
  store(frame, static_cast<uint32_t>(payload.size()));
  store(frame + 4, checksum(payload));
  store(frame + 8, checksum({frame, 8}));
}

Reading read_records(const Folder& folder, std::string_view name,
                     const std::function<void(const Record&)>& visit) {
  using End = Reading::End;
  Pieces file(folder, name);
  const std::string_view header = file.peek(kHeaderBytes);
  if (header.size() < kHeaderBytes || !header.starts_with(kMagic) || !is_sealed(header))
    return {End::damaged};
  const auto version = load<uint32_t>(&header[kMagic.size()]);
  if (version < 1 || version > kVersion)
    return {version > kVersion ? End::newer_version : End::damaged, 0, version};
  file.skip(kHeaderBytes);

  for (uint64_t good_bytes = kHeaderBytes;;) {
    const std::string_view frame = file.peek(kFrameBytes);
    if (frame.size() < kFrameBytes) return {frame.empty() ? End::whole : End::torn, good_bytes, version};
    if (!is_sealed(frame)) return {End::damaged, good_bytes, version};
    const auto size = load<uint32_t>(frame.data());
    const auto sum = load<uint32_t>(&frame[4]);
    file.skip(kFrameBytes);
    const std::string_view payload = file.peek(size);
    if (payload.size() < size) return {End::torn, good_bytes, version};
    const std::optional<Record> record = checksum(payload) == sum ? parse_record(payload) : std::nullopt;
    if (!record) return {End::damaged, good_bytes, version};
    visit(*record);
    file.skip(size);
    good_bytes += kFrameBytes + size;
  }
}

}  // namespace mcring::journal
