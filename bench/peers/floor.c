// What the kernel allows: epoll, one read and one write an event, and next to no parsing. Its writes block.
// usage: floor lines|frames PORT
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { MAX_SOCKETS = 4096, READ_SIZE = 1 << 20 };

static char input[READ_SIZE], output[2 * READ_SIZE], midLine[MAX_SOCKETS];

static size_t markLines(int fd, size_t size) {
  size_t used = 0;
  for (size_t at = 0; at < size;) {
    const char *end = memchr(input + at, '\n', size - at);
    size_t length = end ? (size_t)(end - input) + 1 - at : size - at;
    if (!midLine[fd]) output[used++] = '+';
    memcpy(output + used, input + at, length);
    midLine[fd] = !end;
    used += length;
    at += length;
  }
  return used;
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  int lines = !strcmp(argv[1], "lines"), on = 1, poller = epoll_create1(0), listener = socket(AF_INET, SOCK_STREAM, 0);
  struct sockaddr_in address = {AF_INET, htons(atoi(argv[2])), {htonl(INADDR_LOOPBACK)}};
  // Accepted sockets inherit this.
  setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, MAX_SOCKETS)) return 1;
  epoll_ctl(poller, EPOLL_CTL_ADD, listener, &(struct epoll_event){EPOLLIN, {.fd = listener}});
  for (struct epoll_event ready[256];;) {
    int count = epoll_wait(poller, ready, 256, -1);
    for (int i = 0; i < count; i++) {
      int fd = ready[i].data.fd;
      if (fd == listener) {
        if ((fd = accept(listener, NULL, NULL)) < 0 || fd >= MAX_SOCKETS) return 1;
        midLine[fd] = 0;
        epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}});
        continue;
      }
      ssize_t size = recv(fd, input, sizeof input, 0);
      if (size <= 0) close(fd);
      else if (lines) send(fd, output, markLines(fd, size), MSG_NOSIGNAL);
      else send(fd, input, size, MSG_NOSIGNAL);
    }
  }
}
