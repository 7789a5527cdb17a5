// Closed-loop load on 127.0.0.1 that checks every reply byte, so a wrong server gets no score.
// usage: load lines|frames|json PORT CONNECTIONS DEPTH SIZE WARMUP_SECONDS SECONDS
//   lines:  sends SIZE letters + LF, expects '+', the same letters, LF
//   frames: sends a 4-byte big-endian length + SIZE bytes, expects the same back
//   json:   sends a meter's reading as a line of JSON with SIZE numbers, expects its id and their sum
// Built with -DTLS, it speaks TLS through OpenSSL.
// Prints "connected", and at the end one JSON line: messages a second, messages in all, and percentiles of a batch's round trip in microseconds.
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#ifdef TLS
#include <openssl/ssl.h>
#define SEND(c, bytes, size) SSL_write((c)->tls, bytes, size)
#define RECEIVE(c, bytes, size) SSL_read((c)->tls, bytes, size)
#else
#define SEND(c, bytes, size) send((c)->fd, bytes, size, MSG_NOSIGNAL)
#define RECEIVE(c, bytes, size) read((c)->fd, bytes, size)
#endif

typedef struct { int fd, wantsOut; size_t sent, received; double startedAt; void *tls; } Conn;

static char *request, *reply;
static size_t requestSize, replySize;
static int poller;

static double now(void) { struct timespec t; clock_gettime(CLOCK_MONOTONIC, &t); return t.tv_sec + t.tv_nsec / 1e9; }
static void die(const char *why) { fprintf(stderr, "load: %s\n", why); exit(1); }
static int ascending(const void *a, const void *b) { float x = *(float *)a, y = *(float *)b; return (x > y) - (x < y); }

static void push(Conn *c) {
  ssize_t n = SEND(c, request + c->sent, requestSize - c->sent);
  if (n < 0 && errno != EAGAIN) die("write failed");
  if (n > 0) c->sent += n;
  int wantsOut = c->sent < requestSize;
  if (wantsOut == c->wantsOut) return;
  c->wantsOut = wantsOut;
  epoll_ctl(poller, EPOLL_CTL_MOD, c->fd, &(struct epoll_event){EPOLLIN | (wantsOut ? EPOLLOUT : 0), {.ptr = c}});
}

static void buildBatch(int lines, int depth, int size) {
  request = malloc((size_t)depth * (size + 4));
  reply = malloc((size_t)depth * (size + 4));
  for (int m = 0; m < depth; m++) {
    uint32_t length = htonl(size);
    if (lines) reply[replySize++] = '+';
    else { memcpy(request + requestSize, &length, 4); memcpy(reply + replySize, &length, 4); requestSize += 4; replySize += 4; }
    for (int i = 0; i < size; i++) request[requestSize++] = reply[replySize++] = 'a' + rand() % 26;
    if (lines) request[requestSize++] = reply[replySize++] = '\n';
  }
}

static void buildReadings(int depth, int size) {
  request = malloc((size_t)depth * (size * 4 + 128));
  reply = malloc((size_t)depth * 64);
  for (int m = 0; m < depth; m++) {
    int sum = 0;
    requestSize += sprintf(request + requestSize, "{\"id\":%d,\"meter\":\"m-%06d\",\"unit\":\"kWh\",\"values\":", m, rand() % 1000000);
    for (int i = 0; i < size; i++) {
      int value = rand() % 1000;
      sum += value;
      requestSize += sprintf(request + requestSize, "%c%d", i ? ',' : '[', value);
    }
    requestSize += sprintf(request + requestSize, "]}\n");
    replySize += sprintf(reply + replySize, "{\"id\":%d,\"sum\":%d}\n", m, sum);
  }
}

int main(int argc, char **argv) {
  if (argc != 8) die("usage: load lines|frames|json PORT CONNECTIONS DEPTH SIZE WARMUP_SECONDS SECONDS");
  int count = atoi(argv[3]), depth = atoi(argv[4]), one = 1;
  if (!strcmp(argv[1], "json")) buildReadings(depth, atoi(argv[5]));
  else buildBatch(!strcmp(argv[1], "lines"), depth, atoi(argv[5]));
  poller = epoll_create1(0);
  Conn *conns = calloc(count, sizeof *conns);
  struct sockaddr_in address = {AF_INET, htons(atoi(argv[2])), {htonl(INADDR_LOOPBACK)}};
  for (Conn *c = conns; c < conns + count; c++) {
    c->fd = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(c->fd, (struct sockaddr *)&address, sizeof address)) die("connect failed");
    setsockopt(c->fd, IPPROTO_TCP, TCP_NODELAY, &one, sizeof one);
    /* A handshake needs the socket to block. */
#ifdef TLS
    SSL_set_fd(c->tls = SSL_new(SSL_CTX_new(TLS_client_method())), c->fd);
    if (SSL_connect(c->tls) != 1) die("the handshake failed");
#endif
    fcntl(c->fd, F_SETFL, O_NONBLOCK);
    epoll_ctl(poller, EPOLL_CTL_ADD, c->fd, &(struct epoll_event){EPOLLIN, {.ptr = c}});
  }
  puts("connected");
  fflush(stdout);
  for (Conn *c = conns; c < conns + count; c++) { c->startedAt = now(); push(c); }

  enum { MAX_SAMPLES = 1 << 23 };
  static char inbox[1 << 18];
  float *trips = malloc(MAX_SAMPLES * sizeof *trips);
  long batches = 0, all = 0;
  double from = now() + atof(argv[6]), until = from + atof(argv[7]);
  struct epoll_event ready[256];
  while (now() < until) {
    int n = epoll_wait(poller, ready, 256, 100);
    for (int i = 0; i < n; i++) {
      Conn *c = ready[i].data.ptr;
      if (ready[i].events & EPOLLOUT) push(c);
      ssize_t got = RECEIVE(c, inbox, sizeof inbox);
      if (got < 0 && errno == EAGAIN) continue;
      if (got <= 0) die("the server closed a connection");
      if (c->received + got > replySize || memcmp(inbox, reply + c->received, got)) die("wrong reply");
      if ((c->received += got) < replySize) continue;
      double t = now();
      all++;
      if (t >= from) trips[batches++ % MAX_SAMPLES] = t - c->startedAt;
      c->sent = c->received = 0;
      c->startedAt = t;
      push(c);
    }
  }
  if (!batches) die("no reply");
  long samples = batches < MAX_SAMPLES ? batches : MAX_SAMPLES;
  qsort(trips, samples, sizeof *trips, ascending);
  printf("{\"perSecond\":%.0f,\"messages\":%ld,\"p50\":%.1f,\"p99\":%.1f}\n", batches * depth / (until - from), all * depth,
         trips[samples / 2] * 1e6, trips[samples * 99 / 100] * 1e6);
}
