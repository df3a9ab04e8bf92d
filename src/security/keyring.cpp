#include "security/keyring.h"

#include <filesystem>

#include "config/consistency.h"
#include "config/load.h"

namespace mcring::security {
namespace {

using config::BadValue;
using config::FileName;

constexpr std::string_view kCredentials = "$CREDENTIALS_DIRECTORY/";

class Loader {
 public:
  Loader(const config::Config& config, std::string path, Purpose purpose, config::Report& report)
      : folder_(std::filesystem::path(config.file).parent_path()),
        purpose_(purpose),
        place_{report, config.format, std::move(path)} {}

  Keyring load(const config::Pool& pool) && {
    if (purpose_ != Purpose::reach_servers) load_for_clients(pool);
    load_for_servers(pool);
    keyring_.digest = digest_of(all_bytes_);
    return std::move(keyring_);
  }

  Keyring load(const config::Cluster& cluster) && {
    if (cluster.tls) {
      keyring_.server_tls = make_tls_context(Side::connects);
      load_identity("tls", cluster.tls_cert, cluster.tls_key, *keyring_.server_tls);
      const auto trust = [this](std::string_view pem) { require_peer(*keyring_.server_tls, pem); };
      if (!with_file("tls.ca", cluster.tls_ca, trust)) trust({});
    }
    with_file("auth.file", cluster.auth_file,
              [this](std::string_view text) { keyring_.etcd_login = read_credentials(text).front(); });
    keyring_.digest = digest_of(all_bytes_);
    return std::move(keyring_);
  }

 private:
  void load_for_clients(const config::Pool& pool) {
    if (pool.tls_cert.is_set()) {
      keyring_.listener_tls = make_tls_context(Side::accepts);
      load_identity("tls", pool.tls_cert, pool.tls_key, *keyring_.listener_tls);
      with_file("tls.client_ca", pool.tls_client_ca,
                [this](std::string_view pem) { require_peer(*keyring_.listener_tls, pem); });
    }
    with_file("auth.file", pool.auth_file, [this](std::string_view text) {
      for (const Credentials& credentials : read_credentials(text)) keyring_.users.add(credentials);
    });
  }

  void load_for_servers(const config::Pool& pool) {
    if (pool.server_tls) {
      keyring_.server_tls = make_tls_context(Side::connects);
      keyring_.server_name = pool.server_tls_name;
      load_identity("server_tls", pool.server_tls_cert, pool.server_tls_key, *keyring_.server_tls);
    }
    if (pool.server_tls && pool.server_tls_verify) {
      if (!pool.server_tls_ca.is_set()) require_peer(*keyring_.server_tls, {});
      with_file("server_tls.ca", pool.server_tls_ca,
                [this](std::string_view pem) { require_peer(*keyring_.server_tls, pem); });
    }
    with_file("server_auth.file", pool.server_auth_file, [this](std::string_view text) {
      const Credentials first = read_credentials(text).front();
      if (first.password.find(' ') != std::string::npos)
        throw BadValue{"memcached takes no password with a space in it; choose another"};
      keyring_.server_login = first.user + ' ' + first.password;
    });
  }

  void load_identity(const std::string& section, const FileName& certificate, const FileName& key,
                     SSL_CTX& context) {
    if (!with_file(section + ".cert", certificate,
                   [&context](std::string_view pem) { use_certificate(context, pem); }))
      return;
    with_file(section + (key.is_set() ? ".key" : ".cert"), key.is_set() ? key : certificate,
              [&context](std::string_view pem) { use_key(context, pem); });
  }

  // True if the file is set and `use` was content with it.
  bool with_file(const std::string& key, const FileName& file,
                 const std::function<void(std::string_view)>& use) {
    if (!file.is_set()) return false;
    std::filesystem::path path = folder_ / file.path;
    try {
      if (file.path.starts_with(kCredentials)) {
        const char* credentials = secure_getenv("CREDENTIALS_DIRECTORY");
        if (credentials == nullptr && purpose_ == Purpose::check) return false;
        if (credentials == nullptr)
          throw BadValue{
              "CREDENTIALS_DIRECTORY is not set; add LoadCredential= to the service, or write the file's own "
              "path"};
        path = std::filesystem::path(credentials) / file.path.substr(kCredentials.size());
      }
      const std::string bytes = config::read_file(path);
      if (bytes.empty()) throw BadValue{"the file is empty; check that it is the right one"};
      all_bytes_ += bytes;
      use(bytes);
      return true;
    } catch (const BadValue& bad) {
      place_.below(key).error(file.mark, fmt::format("{}: {}", path.string(), bad.message));
      return false;
    }
  }

  const std::filesystem::path folder_;
  const Purpose purpose_;
  const config::Place place_;
  Keyring keyring_;
  std::string all_bytes_;
};

}  // namespace

void load_keyrings(config::Config& config, Purpose purpose, config::Report& report) {
  for (config::Pool& pool : config.pools)
    pool.keyring =
        std::make_shared<Keyring>(Loader(config, path_of(config, pool), purpose, report).load(pool));
  if (config.cluster.is_used() && purpose != Purpose::reach_servers)
    config.cluster.keyring =
        std::make_shared<Keyring>(Loader(config, "cluster", purpose, report).load(config.cluster));
}

std::shared_ptr<const Keyring> keyring_of(const config::Pool& pool) {
  return pool.keyring ? pool.keyring : std::make_shared<Keyring>();
}

}  // namespace mcring::security
