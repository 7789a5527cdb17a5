// What the addon's two files share: the reading of arguments, and results.
//
// A wrong argument is a fault of the caller's, and throws. A failed system call gives minus its errno.
#ifndef RXWIRE_ADDON_H
#define RXWIRE_ADDON_H

#include <errno.h>
#include <node_api.h>
#include <stdbool.h>
#include <stdint.h>

enum { MAX_ARGUMENTS = 4 };

typedef struct {
  napi_env env;
  napi_value values[MAX_ARGUMENTS];
  void *self;
  // Once set, an exception is pending, and nothing that has been read may be used.
  bool failed;
} Call;

typedef struct {
  void *start;
  size_t length;
} Span;

static inline bool require(Call *call, bool condition, const char *problem) {
  if (!condition && !call->failed) {
    napi_throw_range_error(call->env, "OUT_OF_RANGE", problem);
    call->failed = true;
  }
  return !call->failed;
}

static inline Call begin(napi_env env, napi_callback_info info) {
  Call call = {.env = env};
  size_t count = MAX_ARGUMENTS;
  require(&call, napi_get_cb_info(env, info, &count, call.values, NULL, &call.self) == napi_ok, "No arguments");
  return call;
}

// An integer from 0 to `max`.
static inline int64_t integer(Call *call, napi_value value, int64_t max) {
  double number = -1;
  bool fits = napi_get_value_double(call->env, value, &number) == napi_ok && number >= 0 && number <= (double)max;
  return require(call, fits && (double)(int64_t)number == number, "An integer is out of range") ? (int64_t)number : 0;
}

// A typed array, with its length in elements. It is good until JavaScript next runs.
static inline Span span(Call *call, napi_value value, napi_typedarray_type wanted) {
  Span found = {0};
  napi_typedarray_type type = wanted;
  napi_status status = napi_get_typedarray_info(call->env, value, &type, &found.length, &found.start, NULL, NULL);
  return require(call, status == napi_ok && type == wanted, "A typed array is of the wrong kind") ? found : (Span){0};
}

static inline int32_t outcome(int64_t result) { return result < 0 ? -errno : (int32_t)result; }

static inline napi_value give(const Call *call, int32_t number) {
  napi_value value = NULL;
  napi_create_int32(call->env, number, &value);
  return value;
}

#define METHOD(name, function, self) {(name), NULL, (function), NULL, NULL, NULL, napi_enumerable, (self)}

napi_value open_reactor(napi_env env, napi_callback_info info);

#endif
