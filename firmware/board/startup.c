/* Runs an ordinary `int main(void)` on QEMU's MPS2 boards. Its files, its output and its exit status are the host's,
 * through semihosting. Code and constants may take 4 MiB; data, heap and stack share another 4 MiB.
 *
 *   arm-none-eabi-gcc -O2 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 \
 *       --specs=rdimon.specs -nostartfiles -T firmware/board/mps2.ld firmware/board/startup.c main.c -lm -o main.elf
 *   qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -semihosting -kernel main.elf
 *
 * For a Cortex-M7, whose FPU has doubles, use `-mcpu=cortex-m7 -mfpu=fpv5-d16` and `-M mps2-an500`.
 */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88u)
#define FULL_ACCESS_TO_FPU (0xFu << 20)
#define FAULT_STATUS 70

/* From the linker script. */
extern char board_data_image[], board_data_start[], board_data_end[], board_bss_start[], board_bss_end[];
extern char board_stack_top[];

/* From newlib. */
void initialise_monitor_handles(void);
void __libc_init_array(void);

int main(void);
void board_reset(void);
void _init(void);
void _fini(void);

/* newlib calls these two, which are in the start files that this one replaces. */
__attribute__((used)) void _init(void) {}
__attribute__((used)) void _fini(void) {}

void board_reset(void) {
    COPROCESSOR_ACCESS |= FULL_ACCESS_TO_FPU;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    memcpy(board_data_start, board_data_image, (uintptr_t)board_data_end - (uintptr_t)board_data_start);
    memset(board_bss_start, 0, (uintptr_t)board_bss_end - (uintptr_t)board_bss_start);
    initialise_monitor_handles();
    __libc_init_array();
    exit(main());
}

/* A fault ends the run, where it would otherwise hang. */
static void fault(void) {
    static const char message[] = "the processor faulted\n";
    (void)write(STDERR_FILENO, message, sizeof message - 1);
    _exit(FAULT_STATUS);
}

/* No interrupt is enabled, and every other fault escalates to a hard one, so the table can end there. */
__attribute__((section(".vectors"), used)) static const struct {
    char *stack_top;
    void (*reset)(void);
    void (*non_maskable_interrupt)(void);
    void (*hard_fault)(void);
} vectors = {board_stack_top, board_reset, fault, fault};
