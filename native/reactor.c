// One epoll set inside Node's event loop. It moves the bytes of connected sockets, and decides nothing.
// src/transports/native/addon.ts has the interface.
#include "addon.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <unistd.h>
#include <uv.h>

enum { READS = 1, WRITES = 2, OWNED = 4 };
enum { MAX_EVENTS = 256, MAX_PARTS = 1024, RECORD = 3 };

typedef struct {
  napi_env env;
  napi_ref on_ready;
  napi_async_context context;
  napi_async_cleanup_hook_handle cleanup;
  uv_poll_t watcher;
  int epoll;
  // How many descriptors are in the set. While there is none, the process may exit.
  size_t watched;
  // The flags of each descriptor. No call touches one that is not OWNED.
  uint8_t *flags;
  size_t capacity;
} Reactor;

static bool owns(const Reactor *reactor, int64_t fd) {
  return fd >= 0 && (size_t)fd < reactor->capacity && (reactor->flags[fd] & OWNED);
}

// The first argument.
static int descriptor(Call *call) {
  int64_t fd = integer(call, call->values[0], INT32_MAX);
  require(call, owns(call->self, fd), "The descriptor is not this reactor's");
  return (int)fd;
}

static void ready(uv_poll_t *watcher, int status, int events) {
  const Reactor *reactor = watcher->data;
  napi_env env = reactor->env;
  napi_handle_scope scope = NULL;
  napi_value function = NULL, global = NULL, error = NULL;
  (void)status, (void)events;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return;
  if (napi_get_reference_value(env, reactor->on_ready, &function) == napi_ok &&
      napi_get_global(env, &global) == napi_ok &&
      napi_make_callback(env, reactor->context, global, function, 0, NULL, NULL) == napi_pending_exception &&
      napi_get_and_clear_last_exception(env, &error) == napi_ok)
    napi_fatal_exception(env, error);
  napi_close_handle_scope(env, scope);
}

// A descriptor with no interest leaves the set, or a hang-up would be reported without end.
static int32_t set_interest(Reactor *reactor, int fd, int interest) {
  int before = reactor->flags[fd] & (READS | WRITES);
  if (interest == before) return 0;
  struct epoll_event event = {(interest & READS ? EPOLLIN : 0U) | (interest & WRITES ? EPOLLOUT : 0U), {.fd = fd}};
  if (epoll_ctl(reactor->epoll, !before ? EPOLL_CTL_ADD : interest ? EPOLL_CTL_MOD : EPOLL_CTL_DEL, fd, &event) < 0)
    return -errno;
  reactor->flags[fd] = (uint8_t)(OWNED | interest);
  if (!before && reactor->watched++ == 0) return uv_poll_start(&reactor->watcher, UV_READABLE, ready);
  if (!interest && --reactor->watched == 0) return uv_poll_stop(&reactor->watcher);
  return 0;
}

static napi_value adopt(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  Reactor *reactor = call.self;
  int given = (int)integer(&call, call.values[0], INT32_MAX);
  if (call.failed) return NULL;
  int fd = fcntl(given, F_DUPFD_CLOEXEC, 0);
  if (fd < 0) return give(&call, -errno);
  if ((size_t)fd >= reactor->capacity) {
    size_t capacity = 2 * ((size_t)fd + 1);
    uint8_t *flags = realloc(reactor->flags, capacity);
    if (!flags) {
      close(fd);
      return give(&call, -ENOMEM);
    }
    memset(flags + reactor->capacity, 0, capacity - reactor->capacity);
    reactor->flags = flags;
    reactor->capacity = capacity;
  }
  reactor->flags[fd] = OWNED;
  return give(&call, fd);
}

static napi_value watch(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  int interest = (int)integer(&call, call.values[1], READS | WRITES);
  return call.failed ? NULL : give(&call, set_interest(call.self, fd, interest));
}

static napi_value poll_and_read(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  const Reactor *reactor = call.self;
  Span records = span(&call, call.values[0], napi_int32_array);
  Span memory = span(&call, call.values[1], napi_uint8_array);
  size_t most = records.length / RECORD;
  bool fits = most > 0 && most <= MAX_EVENTS && memory.length >= most && memory.length <= INT32_MAX;
  if (!require(&call, fits, "The records or the memory are of the wrong size")) return NULL;

  struct epoll_event events[MAX_EVENTS];
  int count = epoll_wait(reactor->epoll, events, (int)most, 0);
  int32_t *record = records.start;
  uint8_t *next = memory.start;
  for (int i = 0; i < count; i++, record += RECORD) {
    int fd = events[i].data.fd;
    uint32_t happened = events[i].events;
    bool readable = (reactor->flags[fd] & READS) && (happened & (EPOLLIN | EPOLLHUP | EPOLLERR));
    record[0] = fd;
    record[1] = readable ? outcome(recv(fd, next, memory.length / most, MSG_DONTWAIT)) : -EAGAIN;
    record[2] = (reactor->flags[fd] & WRITES) && (happened & (EPOLLOUT | EPOLLHUP | EPOLLERR));
    if (record[1] > 0) next += record[1];
  }
  return give(&call, count < 0 ? 0 : count);
}

static napi_value read_into(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  Span memory = span(&call, call.values[1], napi_uint8_array);
  return call.failed ? NULL : give(&call, outcome(recv(fd, memory.start, memory.length, MSG_DONTWAIT)));
}

static napi_value write_each(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  Span records = span(&call, call.values[0], napi_int32_array);
  int64_t count = integer(&call, call.values[1], (int64_t)(records.length / RECORD));
  Span memory = span(&call, call.values[2], napi_uint8_array);
  int32_t *record = records.start;
  for (int64_t i = 0; i < count && !call.failed; i++, record += RECORD) {
    int32_t fd = record[0], start = record[1], size = record[2];
    bool fits = start >= 0 && size >= 0 && (size_t)start + (size_t)size <= memory.length;
    if (size != 0 && require(&call, fits && owns(call.self, fd), "A record is out of range"))
      record[2] = outcome(send(fd, (char *)memory.start + start, (size_t)size, MSG_DONTWAIT | MSG_NOSIGNAL));
  }
  return NULL;
}

static napi_value write_parts(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  napi_value values[MAX_PARTS];
  struct iovec parts[MAX_PARTS];
  uint32_t count = 0;
  require(&call, napi_get_array_length(env, call.values[1], &count) == napi_ok, "The parts are no array");
  if (count > MAX_PARTS) count = MAX_PARTS;
  // Getting an element may run JavaScript, so no address is taken, and no descriptor checked, before all are got.
  for (uint32_t i = 0; i < count && !call.failed; i++)
    require(&call, napi_get_element(env, call.values[1], i, &values[i]) == napi_ok, "A part can't be read");
  for (uint32_t i = 0; i < count && !call.failed; i++) {
    Span part = span(&call, values[i], napi_uint8_array);
    parts[i] = (struct iovec){part.start, part.length};
  }
  int fd = descriptor(&call);
  struct msghdr message = {.msg_iov = parts, .msg_iovlen = count};
  return call.failed ? NULL : give(&call, outcome(sendmsg(fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL)));
}

static napi_value write_file(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  int file = (int)integer(&call, call.values[1], INT32_MAX);
  off_t position = integer(&call, call.values[2], INT64_C(1) << 53);
  size_t size = (size_t)integer(&call, call.values[3], INT32_MAX);
  return call.failed ? NULL : give(&call, outcome(sendfile(fd, file, &position, size)));
}

static napi_value end_output(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  int fd = descriptor(&call);
  return call.failed ? NULL : give(&call, outcome(shutdown(fd, SHUT_WR)));
}

static napi_value close_socket(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  Reactor *reactor = call.self;
  int fd = descriptor(&call);
  bool reset = integer(&call, call.values[1], 1);
  if (call.failed) return NULL;
  if (reset) setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
  set_interest(reactor, fd, 0);
  reactor->flags[fd] = 0;
  close(fd);
  return NULL;
}

static void release(uv_handle_t *watcher) {
  Reactor *reactor = watcher->data;
  for (size_t fd = 0; fd < reactor->capacity; fd++)
    if (reactor->flags[fd]) close((int)fd);
  close(reactor->epoll);
  if (reactor->cleanup) napi_remove_async_cleanup_hook(reactor->cleanup);
  free(reactor->flags);
  free(reactor);
}

// The thread is ending, perhaps in the middle of its work. No JavaScript runs from here on.
static void clean_up(napi_async_cleanup_hook_handle handle, void *data) {
  Reactor *reactor = data;
  (void)handle;
  if (reactor->context) napi_async_destroy(reactor->env, reactor->context);
  if (reactor->on_ready) napi_delete_reference(reactor->env, reactor->on_ready);
  uv_close((uv_handle_t *)&reactor->watcher, release);
}

napi_value open_reactor(napi_env env, napi_callback_info info) {
  Call call = begin(env, info);
  napi_valuetype type = napi_undefined;
  uv_loop_t *loop = NULL;
  napi_typeof(env, call.values[0], &type);
  if (!require(&call, type == napi_function && napi_get_uv_event_loop(env, &loop) == napi_ok, "No callback"))
    return NULL;

  Reactor *reactor = calloc(1, sizeof *reactor);
  if (!reactor) return give(&call, -ENOMEM);
  reactor->env = env;
  reactor->epoll = epoll_create1(EPOLL_CLOEXEC);
  int failure = reactor->epoll < 0 ? -errno : uv_poll_init(loop, &reactor->watcher, reactor->epoll);
  if (failure) {
    if (reactor->epoll >= 0) close(reactor->epoll);
    free(reactor);
    return give(&call, failure);
  }
  reactor->watcher.data = reactor;

  const napi_property_descriptor methods[] = {
      METHOD("adopt", adopt, reactor),          METHOD("watch", watch, reactor),
      METHOD("poll", poll_and_read, reactor),   METHOD("read", read_into, reactor),
      METHOD("writeEach", write_each, reactor), METHOD("writeParts", write_parts, reactor),
      METHOD("writeFile", write_file, reactor), METHOD("end", end_output, reactor),
      METHOD("close", close_socket, reactor),
  };
  napi_value name = NULL, object = NULL;
  if (napi_add_async_cleanup_hook(env, clean_up, reactor, &reactor->cleanup) != napi_ok) clean_up(NULL, reactor);
  else if (napi_create_string_utf8(env, "RXWIRE_REACTOR", NAPI_AUTO_LENGTH, &name) == napi_ok &&
           napi_create_reference(env, call.values[0], 1, &reactor->on_ready) == napi_ok &&
           napi_async_init(env, NULL, name, &reactor->context) == napi_ok &&
           napi_create_object(env, &object) == napi_ok &&
           napi_define_properties(env, object, sizeof methods / sizeof *methods, methods) == napi_ok)
    return object;
  return give(&call, -ENOMEM);
}
