/* The least that a DP master can do: write, poll and read. Usage: bare [token] PORT
 * With "token" it also keeps the idle times and sends the token, as a master must on a real line. */
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static int port;

/* Sends an SD2 from master 0 to slave 1, and waits for so many bytes. */
static void request(int extended, const char *data, int length, int reply) {
  static unsigned char control = 0x6D;
  unsigned char frame[64] = {0x68, length + 3, length + 3, 0x68, extended | 1, extended, control}, heard[64];
  memcpy(frame + 7, data, length);
  for (int i = 4; i < 7 + length; i++) frame[7 + length] += frame[i];
  frame[8 + length] = 0x16;
  control = control == 0x5D ? 0x7D : 0x5D;
  if (write(port, frame, length + 9) < 0) _exit(1);
  for (int n; reply > 0; reply -= n) {
    struct pollfd wait = {port, POLLIN};
    if (poll(&wait, 1, 10000) != 1 || (n = read(port, heard, sizeof heard)) <= 0) _exit(1);
  }
}

/* Waits for so many bits at 12 Mbit/s, and then looks at the line. */
static void idle(long bits) {
  struct timespec from, now;
  clock_gettime(CLOCK_MONOTONIC, &from);
  do clock_gettime(CLOCK_MONOTONIC, &now);
  while ((now.tv_sec - from.tv_sec) * 1000000000 + now.tv_nsec - from.tv_nsec < bits * 1000 / 12);
  if (poll(&(struct pollfd){port, POLLIN}, 1, 0) != 0) _exit(1);
}

int main(int argc, char **argv) {
  if (argc < 2 || (port = open(argv[argc - 1], O_RDWR | O_NOCTTY | O_NONBLOCK)) < 0) {
    perror("the port");
    return 1;
  }
  request(0x80, "\x3C\x3E", 2, 17);                             /* Slave_Diag */
  request(0x80, "\x3D\x3E\x80\x01\x01\x0B\x42\x24\x00", 9, 1);  /* Set_Prm */
  request(0x80, "\x3E\x3E\x00\x20\x20\x10\x10", 7, 1);          /* Chk_Cfg */
  request(0x80, "\x3C\x3E", 2, 17);
  for (;;) {
    request(0, "\x12\x34", 2, 11);
    if (argc == 2) continue;
    idle(76);
    if (write(port, "\xDC\x00\x00", 3) < 0) return 1;
    idle(33 + 76);
  }
}
