"""The selector's rule for every alternative: a trial is paid for from what there is to save.

A trial begins once the default steps have lost as much work as a false start would, so that the
total is within a small factor of the better choice. Each false start doubles the next wait.
"""

cdef double RESERVE = 10     # steps whose work may be lost after a gain, before a trial ends
cdef double FALSE_START = 8  # steps, which a trial lasts at least
cdef int PROVEN = 2          # reviews that a trial must outlast to count as a success


cdef void accrue(Account* account, double work, bint might_help) noexcept nogil:
    """Book the work of steps by another method. Old losses fade while there are no new ones."""
    account.balance = max(account.balance + work * (1 if might_help else -0.5), 0)


cdef bint affords(const Account* account, double step_work) noexcept nogil:
    return account.balance > account.wait * step_work


cdef void open_trial(Account* account) noexcept nogil:
    account.balance, account.reviews = 0, 0


cdef bint has_paid(Account* account, double saved, double step_work) noexcept nogil:
    """Book what a trial has saved since its last review, and say whether it may go on."""
    account.reviews += 1
    account.balance = min(account.balance + saved, RESERVE * step_work)
    return account.balance >= 0


cdef void close_trial(Account* account) noexcept nogil:
    account.balance = 0
    account.wait = max(account.wait / 2, 1) if account.reviews > PROVEN else (
        2 * account.wait + FALSE_START)


cdef class Ledger:
    """An account for Python, so that the rule can be tested by itself."""

    cdef Account account

    def __cinit__(self, double wait):
        self.account.wait = wait

    @property
    def wait(self):
        return self.account.wait

    def accrue(self, double work, bint might_help):
        accrue(&self.account, work, might_help)

    def affords(self, double step_work):
        return affords(&self.account, step_work)

    def trial(self, savings, double step_work):
        """Run a trial whose reviews find these savings. Return how many it lasts."""
        open_trial(&self.account)
        for saved in savings:
            if not has_paid(&self.account, saved, step_work):
                break
        close_trial(&self.account)
        return self.account.reviews
