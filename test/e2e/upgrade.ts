import { expect, test } from 'vitest';
import { releaseFolder } from '../promises/release.ts';
import { table } from '../support/specs.ts';
import { COLUMNS, newOrders, PODS } from './orders.ts';
import { stack } from './stack.ts';
import { story } from './story.ts';

const NAMESPACE = 'upgrade';

/** Leaves today's operator installed. */
export const upgrade = () =>
  story('an installation of the release', NAMESPACE, () => {
    let orders;
    const images = async () =>
      (await orders.user.pods(PODS)).map(({ spec }) => spec.containers[0].image);

    test("the release's chart and image land rows", async () => {
      await stack.helm('install', 'image.tag=release', `${await releaseFolder()}/helm`);
      orders = await newOrders(NAMESPACE, { replicas: 2 });
      await orders.user.apply(...orders.lake.resources, table('orders', COLUMNS), orders.resource);
      await orders.startLoad();
      await orders.caughtUp();
      expect(await images()).toEqual(['frazil:release', 'frazil:release']);
    });

    test("helm upgrade rolls its pods to today's image under load, and each offset lands once", async () => {
      const upgrade = 'upgrade --reset-then-reuse-values';
      await orders.rolls(() => stack.helm(upgrade, 'image.tag=test,replicas=2'));
      expect(await images()).toEqual(['frazil:test', 'frazil:test']);
      await orders.expectEachOffsetOnce();
      await orders.remove();
    });
  });
