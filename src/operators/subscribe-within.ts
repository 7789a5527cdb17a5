import { Observable, type Observer, type Subscription } from 'rxjs';

/**
 * Subscribes as a part of `parent` from the first moment, so that a synchronous source can be stopped too.
 * The source has been torn down when `complete` is called.
 */
export function subscribeWithin<T>(
  parent: { add(subscription: Subscription): void },
  source: Observable<T>,
  observer: Observer<T>,
): void {
  let own: Subscription | undefined;
  new Observable<T>((subscriber) => {
    parent.add((own = subscriber));
    source.subscribe(subscriber);
  }).subscribe({
    ...observer,
    complete() {
      own?.unsubscribe();
      observer.complete();
    },
  });
}
