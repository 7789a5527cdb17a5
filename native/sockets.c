// The socket options that Node.js has no call for, and the addon's entry.
#include "addon.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

static int set(int fd, int level, int name, int value) { return setsockopt(fd, level, name, &value, sizeof value); }

// Its arguments are a descriptor, then one for each of these. Zero leaves an option as it is.
static napi_value configure(napi_env env, napi_callback_info info) {
  static const int options[][2] = {{SOL_SOCKET, SO_RCVBUF}, {SOL_SOCKET, SO_SNDBUF}, {IPPROTO_TCP, TCP_USER_TIMEOUT}};
  Call call = begin(env, info);
  int fd = (int)integer(&call, call.values[0], INT32_MAX);
  for (size_t i = 0; i < sizeof options / sizeof *options; i++) {
    int value = (int)integer(&call, call.values[i + 1], INT32_MAX);
    if (call.failed) return NULL;
    if (value && set(fd, options[i][0], options[i][1], value) < 0) return give(&call, -errno);
  }
  return give(&call, 0);
}

static bool get(int fd, int level, int name, void *value, socklen_t size) {
  return getsockopt(fd, level, name, value, &size) == 0;
}

// Leaves as they were the places that a socket of this kind has no value for.
static napi_value describe(napi_env env, napi_callback_info info) {
  enum { RECEIVE_BUFFER, SEND_BUFFER, ROUND_TRIP_MICROSECONDS, RETRANSMITS, PID, UID, GID, PLACES };
  Call call = begin(env, info);
  int fd = (int)integer(&call, call.values[0], INT32_MAX);
  Span places = span(&call, call.values[1], napi_float64_array);
  if (!require(&call, places.length >= PLACES, "The array is too short")) return NULL;

  double *values = places.start;
  int number = 0;
  struct tcp_info tcp = {0};
  struct ucred peer = {0};
  if (get(fd, SOL_SOCKET, SO_RCVBUF, &number, sizeof number)) values[RECEIVE_BUFFER] = number;
  if (get(fd, SOL_SOCKET, SO_SNDBUF, &number, sizeof number)) values[SEND_BUFFER] = number;
  if (get(fd, IPPROTO_TCP, TCP_INFO, &tcp, sizeof tcp)) {
    values[ROUND_TRIP_MICROSECONDS] = tcp.tcpi_rtt;
    values[RETRANSMITS] = tcp.tcpi_total_retrans;
  } else if (get(fd, SOL_SOCKET, SO_PEERCRED, &peer, sizeof peer) && peer.uid != (uid_t)-1) {
    values[PID] = peer.pid;
    values[UID] = peer.uid;
    values[GID] = peer.gid;
  }
  return NULL;
}

static napi_value bind_shared(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  char host[NI_MAXHOST] = "";
  require(&call, napi_get_value_string_utf8(env, call.values[0], host, sizeof host, NULL) == napi_ok, "No host");
  uint16_t port = htons((uint16_t)integer(&call, call.values[1], UINT16_MAX));
  int ipv6_only = (int)integer(&call, call.values[2], 1);
  if (call.failed) return NULL;

  const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM};
  struct addrinfo *found = NULL;
  if (getaddrinfo(host, NULL, &hints, &found) != 0) return give(&call, -EINVAL);
  bool is_ipv6 = found->ai_family == AF_INET6;
  if (is_ipv6) ((struct sockaddr_in6 *)found->ai_addr)->sin6_port = port;
  else ((struct sockaddr_in *)found->ai_addr)->sin_port = port;

  int fd = socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  bool bound = fd >= 0 && set(fd, SOL_SOCKET, SO_REUSEADDR, 1) == 0 && set(fd, SOL_SOCKET, SO_REUSEPORT, 1) == 0 &&
               (!is_ipv6 || set(fd, IPPROTO_IPV6, IPV6_V6ONLY, ipv6_only) == 0) &&
               bind(fd, found->ai_addr, found->ai_addrlen) == 0;
  int32_t result = bound ? fd : -errno;
  if (!bound && fd >= 0) close(fd);
  freeaddrinfo(found);
  return give(&call, result);
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      METHOD("openReactor", open_reactor, NULL),
      METHOD("configure", configure, NULL),
      METHOD("describe", describe, NULL),
      METHOD("bindShared", bind_shared, NULL),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
