#include "security/keyring.h"

#include <algorithm>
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
    pool_ = pool.name;
    if (purpose_ != Purpose::reach_servers) load_for_clients(pool);
    load_for_servers(pool);
    keyring_.digest = digest_of(all_bytes_);
    return std::move(keyring_);
  }

  Keyring load(const config::Cluster& cluster) && {
    if (cluster.tls) {
      keyring_.server_tls = make_tls_context(Side::connects);
      load_identity("tls", cluster.tls_cert, cluster.tls_key, *keyring_.server_tls);
      if (!load_authorities("tls.ca", cluster.tls_ca, *keyring_.server_tls))
        require_peer(*keyring_.server_tls, {});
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
      load_authorities("tls.client_ca", pool.tls_client_ca, *keyring_.listener_tls);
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
      load_authorities("server_tls.ca", pool.server_tls_ca, *keyring_.server_tls);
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
    const auto use = [&](std::string_view pem) {
      use_certificate(context, pem);
      note_expiry(section + ".cert", certificate, std::ranges::min(expiry_times(pem)));
    };
    if (!with_file(section + ".cert", certificate, use)) return;
    with_file(section + (key.is_set() ? ".key" : ".cert"), key.is_set() ? key : certificate,
              [&context](std::string_view pem) { use_key(context, pem); });
  }

  // An old authority may stay in the file beside its successor, so the last to expire counts.
  bool load_authorities(const std::string& key, const FileName& file, SSL_CTX& context) {
    return with_file(key, file, [&](std::string_view pem) {
      require_peer(context, pem);
      note_expiry(key, file, std::ranges::max(expiry_times(pem)));
    });
  }

  void note_expiry(const std::string& key, const FileName& file, int64_t unix_time) {
    keyring_.expiries.push_back({pool_, pool_.empty() ? "cluster." + key : key, unix_time});
    // A running proxy has an ExpiryWatch for this.
    if (purpose_ != Purpose::check) return;
    if (const std::string warning = expiry_warning(unix_time, std::time(nullptr)); !warning.empty())
      place_.below(key).warn(file.mark, warning);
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
  std::string pool_;  // empty for the cluster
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

std::vector<Expiry> expiries_of(const config::Config& config) {
  std::vector<Expiry> all;
  const auto add = [&all](const std::shared_ptr<const Keyring>& keyring) {
    if (keyring) all.insert(all.end(), keyring->expiries.begin(), keyring->expiries.end());
  };
  for (const config::Pool& pool : config.pools) add(pool.keyring);
  add(config.cluster.keyring);
  return all;
}

std::shared_ptr<const Keyring> keyring_of(const config::Pool& pool) {
  return pool.keyring ? pool.keyring : std::make_shared<Keyring>();
}

}  // namespace mcring::security
