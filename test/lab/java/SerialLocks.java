package org.apache.hadoop.hive.metastore.txn;

import org.apache.hadoop.hive.metastore.api.*;

/** On Derby, the server's own mutex and its row locks deadlock when two calls about locks overlap. */
public class SerialLocks extends CompactionTxnHandler {
  private static final Object TURN = new Object();

  @Override
  public LockResponse lock(LockRequest request)
      throws NoSuchTxnException, TxnAbortedException, MetaException {
    synchronized (TURN) {
      return super.lock(request);
    }
  }

  @Override
  public LockResponse checkLock(CheckLockRequest request)
      throws NoSuchTxnException, NoSuchLockException, TxnAbortedException, MetaException {
    synchronized (TURN) {
      return super.checkLock(request);
    }
  }

  @Override
  public void unlock(UnlockRequest request) throws TxnOpenException, MetaException {
    synchronized (TURN) {
      super.unlock(request);
    }
  }
}
