#include "admin/gzip.h"

#define ZLIB_CONST
#include <zlib.h>

#include <boost/beast/http/rfc7230.hpp>

#include "protocol/words.h"

namespace mcring::admin {

bool accepts_gzip(std::string_view encodings) {
  using boost::beast::iequals;
  for (const auto& [encoding, parameters] : boost::beast::http::ext_list(encodings)) {
    if (!iequals(encoding, "gzip")) continue;
    for (const auto& [name, value] : parameters) {
      if (iequals(name, "q")) return protocol::to_number<double>(value).value_or(0) > 0;
    }
    return true;
  }
  return false;
}

std::optional<std::string> gzipped(std::string_view bytes) {
  constexpr int kGzipWindow = MAX_WBITS + 16;  // The 16 asks for gzip's header in place of zlib's.
  z_stream stream{};
  if (deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, kGzipWindow, 8, Z_DEFAULT_STRATEGY) != Z_OK)
    return std::nullopt;
  std::string packed(deflateBound(&stream, bytes.size()), '\0');
  stream.next_in = reinterpret_cast<const Bytef*>(bytes.data());
  stream.avail_in = static_cast<uInt>(bytes.size());
  stream.next_out = reinterpret_cast<Bytef*>(packed.data());
  stream.avail_out = static_cast<uInt>(packed.size());
  const bool is_whole = deflate(&stream, Z_FINISH) == Z_STREAM_END;
  packed.resize(stream.total_out);
  deflateEnd(&stream);
  return is_whole ? std::optional(std::move(packed)) : std::nullopt;
}

}  // namespace mcring::admin
