#pragma once

#include <filesystem>
#include <handoff/net/asio.hpp>
#include <handoff/net/options.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

// A socket with or without TLS. All that depends on OpenSSL is here.

namespace handoff::detail {

#ifdef HANDOFF_NET_TLS

/// The TLS settings of one side. Throws std::invalid_argument for files that it cannot use.
class Tls {
 public:
  Tls(const TlsFiles& files, bool listens)
      : context(listens ? asio::ssl::context::tls_server : asio::ssl::context::tls_client) {
    SSL_CTX_set_min_proto_version(context.native_handle(), TLS1_2_VERSION);
    const auto use = [](const std::filesystem::path& file, const auto& load) {
      try {
        load(file.string());
      } catch (const boost::system::system_error& error) {
        const auto cause = std::filesystem::exists(file) ? error.code().message() : "no such file";
        throw std::invalid_argument("cannot use " + quote(file.string()) + " for TLS: " + cause);
      }
    };
    using Name = const std::string&;
    if (listens) {
      use(files.certificate, [this](Name name) { context.use_certificate_chain_file(name); });
      use(files.key.empty() ? files.certificate : files.key,
          [this](Name name) { context.use_private_key_file(name, asio::ssl::context::pem); });
      // To load a key compares it only with a certificate of the same algorithm.
      require(SSL_CTX_check_private_key(context.native_handle()) == 1,
              "the key does not belong to the certificate " + quote(files.certificate.string()));
      return;
    }
    context.set_verify_mode(asio::ssl::verify_peer);
    if (files.ca.empty()) {
      context.set_default_verify_paths();
    } else {
      use(files.ca, [this](Name name) { context.load_verify_file(name); });
    }
  }

  asio::ssl::context context;
};

#else

class Tls {
 public:
  Tls(const TlsFiles& /*files*/, bool /*listens*/) {
    throw std::invalid_argument(
        "a tls:// URL needs OpenSSL, and this program was built without it: install its headers "
        "and run CMake again");
  }
};

#endif

class Stream {
 public:
  explicit Stream(Socket socket) : socket_(std::move(socket)) {}

  Socket& socket() { return socket_; }

  /// `tls` is null for plain TCP. `host` is whom the certificate must name, or null to listen.
  void handshake([[maybe_unused]] Tls* tls, [[maybe_unused]] const std::string* host, auto done) {
#ifdef HANDOFF_NET_TLS
    if (tls != nullptr) {
      secure_.emplace(socket_, tls->context);
      if (host != nullptr && !expect_name(secure_->native_handle(), *host)) {
        done(asio::error::invalid_argument);
        return;
      }
      using Side = asio::ssl::stream_base;
      secure_->async_handshake(host != nullptr ? Side::client : Side::server, std::move(done));
      return;
    }
#endif
    done(ErrorCode());
  }

  void read_some(asio::mutable_buffer buffer, auto done) {
    use([&](auto& stream) { stream.async_read_some(buffer, std::move(done)); });
  }

  void write(asio::const_buffer buffer, auto done) {
    use([&](auto& stream) { asio::async_write(stream, buffer, std::move(done)); });
  }

  /// What was wrong with the other side's certificate, if anything.
  std::optional<std::string> distrust() {
#ifdef HANDOFF_NET_TLS
    const long verdict = secure_ ? SSL_get_verify_result(secure_->native_handle()) : X509_V_OK;
    if (verdict != X509_V_OK) {
      return std::string("its certificate is not trusted: ") +
             X509_verify_cert_error_string(verdict);
    }
#endif
    return std::nullopt;
  }

  static std::string explain(ErrorCode error) {
    bool ended = error == asio::error::eof;
#ifdef HANDOFF_NET_TLS
    if (error.category() == asio::error::get_ssl_category()) {
      return "TLS failed, perhaps because only one side uses it: " + error.message();
    }
    ended = ended || error == asio::ssl::error::stream_truncated;
#endif
    return ended ? "the other side closed the connection" : error.message();
  }

 private:
  void use(const auto& operation) {
#ifdef HANDOFF_NET_TLS
    if (secure_) {
      operation(*secure_);
      return;
    }
#endif
    operation(socket_);
  }

  Socket socket_;

#ifdef HANDOFF_NET_TLS
  /// OpenSSL checks the name with the chain. Only a name, never an address, is sent to the server.
  static bool expect_name(SSL* ssl, std::string host) {
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) == 1) return true;
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set1_host(ssl, host.c_str()) == 1 &&
           SSL_ctrl(ssl, SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name, host.data()) == 1;
  }

  std::optional<asio::ssl::stream<Socket&>> secure_;
#endif
};

}  // namespace handoff::detail
